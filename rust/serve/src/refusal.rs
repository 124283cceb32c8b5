//! An answer other than 200, in the shape of MLflow's errors.

use hyper::StatusCode;
use serde_json::json;

#[derive(Debug)]
pub(crate) struct Refusal {
    pub status: StatusCode,
    /// Names the cause and the remedy.
    pub message: String,
}

pub(crate) type Refusable<T> = Result<T, Refusal>;

impl Refusal {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn too_large(cause: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, format!("{cause}: send the rows in several requests"))
    }

    pub fn busy(cause: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("{cause}: try again in a moment"))
    }

    pub fn json(&self) -> String {
        let code = match self.status {
            StatusCode::UNAUTHORIZED => "UNAUTHENTICATED",
            StatusCode::NOT_FOUND => "ENDPOINT_NOT_FOUND",
            StatusCode::SERVICE_UNAVAILABLE => "TEMPORARILY_UNAVAILABLE",
            status if status.is_server_error() => "INTERNAL_ERROR",
            _ => "BAD_REQUEST",
        };
        format!("{}\n", json!({ "error_code": code, "message": self.message }))
    }
}
