//! The way of a row from a rank's shard to an engine.
//!
//! A *shard* is one rank's part of one split. It is stored in *blocks*, each a random sample of the split. An epoch
//! takes the blocks in a random order, a *window* of them at a time, and shuffles the rows within each window.

mod chances;
mod order;
mod outliers;
mod rehearsal;
mod shards;
mod word_dropout;

pub(crate) use chances::Chances;
pub use firesteel_model::{Batcher, Rows};
pub(crate) use order::Order;
pub(crate) use outliers::add_outliers;
pub use rehearsal::{Rehearsal, sample_for_rehearsal};
pub use shards::{BlockSize, Blocks, Shards, Split};
pub(crate) use word_dropout::drop_words;
