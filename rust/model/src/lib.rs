//! A model without its trainer: its card, its encoder, its tensors and what its outputs mean. The forward and backward
//! passes come from an [`engine::Engine`].

mod alarm;
pub mod autoencoder;
mod batcher;
mod card;
pub mod encoder;
pub mod engine;
mod explain;
mod float_mode;
pub mod network;
pub mod objective;
mod pool;
pub mod random;
mod rows;

pub use alarm::{Alarm, Benign, Softmax};
pub use batcher::Batcher;
pub use card::Card;
pub use explain::contributions;
pub use firesteel_error::{Error, Result};
pub use float_mode::FloatMode;
pub use pool::Pool;
pub use rows::Rows;
