//! The native library. Every export passes [`guard::guard`].

mod arrays;
mod callbacks;
mod cells;
mod guard;
mod handles;
mod logger;
mod memory;
mod monitor;
mod native;
mod read;
mod score;
mod stage;
mod unpacker;
