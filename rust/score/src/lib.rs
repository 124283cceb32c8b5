//! From records to answers: the one path of every door.
//!
//! Threads share a [`Model`]. Each has a [`Scorer`], which finds the model's columns in its records and gives
//! [`Answers`], and a [`Writer`] spells those as CSV or JSON. A [`History`] carries windows from one batch to the next.

mod answers;
pub mod engines;
mod history;
mod model;
mod scorer;
mod write;

pub use answers::{Answer, Answers, MOST_REASONS, Reason};
pub use firesteel_model::{Error, Result};
pub use history::History;
pub use model::Model;
pub use scorer::{Scorer, TOO_LARGE};
pub use write::{Format, Writer, object_keys};

fn invalid(error: impl ToString) -> Error {
    Error::Invalid(error.to_string())
}
