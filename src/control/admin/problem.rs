//! A reply that says why a request was not carried out.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub struct Problem {
    status: StatusCode,
    why: String,
}

impl Problem {
    pub fn new(status: StatusCode, why: impl ToString) -> Problem {
        Problem { status, why: why.to_string() }
    }

    pub fn bad_request(why: impl ToString) -> Problem {
        Problem::new(StatusCode::BAD_REQUEST, why)
    }

    pub fn other_trial() -> Problem {
        Problem::new(StatusCode::TOO_MANY_REQUESTS, "another dry run or replay is still under way; try again later")
    }

    pub fn unavailable(why: impl ToString) -> Problem {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, why)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, Json(json!({"error": self.why}))).into_response()
    }
}
