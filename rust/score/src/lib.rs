//! From records to answers: the one path of every door.

pub mod engines;
