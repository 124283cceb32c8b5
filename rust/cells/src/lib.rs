//! The rules for values, which training and every way of scoring share.
//!
//! A reader, the JVM or a request makes [`Records`]. [`Rules`] read each [`Value`] of theirs as a [`Cell`]. For training,
//! a [`batch::Builder`] keeps the cells until an encoder has been fitted. A fitted model's [`Source`] turns cells into
//! the raw values that its encoder takes, and a [`Watch`] notes how those differ from training.

pub mod batch;
pub mod fault;
pub mod hosts;
pub mod java;
pub mod limits;
pub mod names;
pub mod numbers;
mod records;
mod rules;
mod samples;
mod source;
pub mod times;
mod value;
mod vectors;
mod vocabulary;
mod watch;
pub mod wire;

pub use records::{List, Records};
pub use rules::{Cell, Rules, Version};
pub use samples::Samples;
pub use source::{Expected, Features, MISSING_FEATURE, Place, Source, Window};
pub use value::{Value, Vector};
pub use vocabulary::Vocabulary;
pub use watch::{Reference, UNCHECKED, Watch};

/// The text names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

pub type Result<T> = std::result::Result<T, Error>;
