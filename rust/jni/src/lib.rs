//! The native library. Every export for the JVM passes [`guard::guard`], and `tables` has those for Python.

mod arrays;
mod callbacks;
mod cells;
mod fit;
mod guard;
mod handles;
mod hosts;
mod logger;
mod memory;
mod monitor;
mod native;
mod read;
mod score;
mod stage;
mod tables;
mod unpacker;
