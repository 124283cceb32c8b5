//! A real server on loopback, with the stored models, and a client that can misbehave.

mod answers;
mod harness;
mod life;
mod limits;
mod refusals;
