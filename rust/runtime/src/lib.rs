//! Joins the other crates into what the JVM and the launcher call.

mod block;
pub mod export;
pub mod rank;
mod sizes;
mod update;
mod work;

pub use firesteel_model::Card;
pub use firesteel_score::engines::model_needs_libtorch;
pub use sizes::{has_sizes, model_bytes, needs_libtorch};
