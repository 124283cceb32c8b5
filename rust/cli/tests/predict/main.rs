//! `predict` as users run it, on a machine without Java, with models that a release trained.

mod files;
mod follow;
mod harness;
mod pipes;
