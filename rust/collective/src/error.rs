/// Another attempt may help after [`Error::Lost`] and [`Error::Network`], and not after the others.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("the job was cancelled")]
    Cancelled,
    /// A rank died, froze, left or could not be reached.
    #[error("rank {rank} at {address} {reason}")]
    Lost { rank: usize, address: String, reason: String },
    /// This rank's own network failed it.
    #[error("{0}")]
    Network(String),
    /// The arguments cannot work, or the ranks disagree on them.
    #[error("{0}")]
    Invalid(String),
}

pub type Result<T> = std::result::Result<T, Error>;

impl From<Error> for firesteel_error::Error {
    fn from(error: Error) -> Self {
        use Error::{Cancelled, Invalid, Lost, Network};
        match error {
            Cancelled => Self::Cancelled,
            Invalid(message) => Self::Invalid(message),
            Lost { .. } | Network(_) => Self::Peer(error.to_string()),
        }
    }
}
