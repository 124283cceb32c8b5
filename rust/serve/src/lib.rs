//! Predictions over HTTP, in MLflow's scoring protocol.
//!
//! A [`Server`] accepts each `connection`, whose requests go through `routes`. A body becomes records in `rows`, and the
//! model that is `served` answers them.

mod connection;
mod metrics;
mod protocol;
mod refusal;
mod routes;
mod rows;
mod served;
mod server;
mod token;

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

pub use firesteel_read::Options;
pub use server::{Control, Server};

/// The environment variable that holds the token. A command line is open to every user of the machine.
pub const TOKEN_VARIABLE: &str = "FIRESTEEL_TOKEN";

/// The text names the cause and the remedy.
pub type Result<T> = std::result::Result<T, String>;

pub struct Settings {
    pub model: PathBuf,
    pub address: SocketAddr,
    pub token: Option<String>,
    /// For requests that do not say.
    pub explain: bool,
    /// What the user has said about CSV, such as the columns of bodies without a header.
    pub csv: Options,
    pub limits: Limits,
}

/// docs/scoring.md states the defaults.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub connections: usize,
    pub head_bytes: usize,
    pub body_bytes: usize,
    /// Of all bodies and answers that are in memory at once.
    pub held_bytes: usize,
    pub rows: usize,
    /// Rows times columns.
    pub values: usize,
    /// For a request's head, which is also how long a connection may be idle.
    pub head_time: Duration,
    /// For a body to arrive, and for an answer to be taken.
    pub body_time: Duration,
    /// For the requests in flight when the server is told to stop.
    pub stop_time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            // Well within the 1,024 open files that a process usually may have.
            connections: 512,
            head_bytes: 64 << 10,
            body_bytes: 16 << 20,
            held_bytes: 256 << 20,
            rows: 100_000,
            values: 5_000_000,
            head_time: Duration::from_secs(10),
            body_time: Duration::from_secs(30),
            stop_time: Duration::from_secs(25),
        }
    }
}

/// A log that nobody reads any more must not end the server.
fn say(message: impl std::fmt::Display) {
    let line = format!("firesteel: {}\n", message.to_string().replace(char::is_control, " "));
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// What these locks guard stays usable after a panic.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
