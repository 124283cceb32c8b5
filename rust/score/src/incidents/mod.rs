//! From answers to incidents: the alarms of one source that belong together in time.
//!
//! Each scored row becomes a [`Sighting`]. A [`Grouper`] takes those in the order of time, keeps a case for each source
//! that has alarms, and gives an [`Incident`] for each case whose evidence was enough.

mod allow;
mod case;
mod grouper;
mod incident;
mod sighting;

pub use allow::AllowList;
pub use grouper::Grouper;
pub use incident::Incident;
pub use sighting::{Alarm, Sighting};
