//! Everything between an Arrow batch and an updated weight, except the forward and backward passes, which an
//! [`engine::Engine`] supplies.

pub mod assess;
pub mod feed;
pub mod fit;
pub mod objective;
pub mod outcome;
pub mod step;

pub use firesteel_model::{Error, Result, encoder, engine, network, random};
