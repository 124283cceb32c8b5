//! The error that the crates share. It stands alone so that a model needs no collective, nor the collective a model.

/// The variant tells the caller whether another attempt can help; the text names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings, the data or a stored file cannot work. Another attempt would fail in the same way.
    #[error("{0}")]
    Invalid(String),
    /// An engine failed in its own arithmetic or device. Another attempt would fail in the same way.
    #[error("the {engine} engine failed: {message}")]
    Engine { engine: &'static str, message: String },
    /// The loss or a gradient is no longer a finite number.
    #[error(
        "training diverged at step {step}: the loss is NaN or infinite. Lower training.learning_rate, \
         set training.gradient_clip, or scale the features"
    )]
    Diverged { step: u64 },
    /// Another rank died, froze or could not be reached. Another attempt may work.
    #[error("{0}")]
    Peer(String),
    /// Storage failed, or gave back other bytes than were written. Another attempt may work.
    #[error("{0}")]
    Storage(String),
    #[error("the job was cancelled")]
    Cancelled,
}

pub type Result<T> = std::result::Result<T, Error>;
