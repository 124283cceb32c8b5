//! From records to answers: the one path of every door.
//!
//! Threads share a [`Model`]. Each has a [`Scorer`], which finds the model's columns in its records and gives
//! [`Answers`], and a [`Writer`] spells those as CSV or JSON. A [`History`] carries windows from one batch to the next.
//! A [`Stage`] joins these for `predict`, and keeps a [`Tally`].

mod answers;
pub mod engines;
mod flows;
mod history;
pub mod incidents;
mod model;
mod scorer;
mod stage;
pub mod table;
mod tally;
mod write;

pub use answers::{Answer, Answers, MOST_REASONS, Reason};
pub use firesteel_model::{Error, Result};
pub use flows::{Flows, Verdict};
pub use history::History;
pub use model::Model;
pub use scorer::{Scorer, TOO_LARGE};
pub use stage::{Plan, Scored, Stage};
pub use tally::Tally;
pub use write::{Format, Writer};

fn invalid(error: impl ToString) -> Error {
    Error::Invalid(error.to_string())
}

/// The columns that `data_source.hosts` names.
pub fn named_columns(settings: &firesteel_config::data::Hosts) -> firesteel_cells::hosts::Columns {
    let [time, source, destination, port] = [&settings.time, &settings.source, &settings.destination, &settings.port]
        .map(|name| Vec::from_iter(name.clone()));
    firesteel_cells::hosts::Columns {
        time,
        source,
        destination,
        port,
        bytes: settings.bytes.clone(),
        ..Default::default()
    }
}
