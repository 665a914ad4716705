//! The HTTP port for operators.

mod guard;
mod peers;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, middleware};
use serde_json::json;
use tokio::net::TcpListener;

use super::core::Handle;

pub async fn serve(listener: TcpListener, core: Handle) {
    let routes = axum::Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/v1/peers/{host}/drain", post(peers::drain))
        .route("/v1/peers/{host}/enable", post(peers::enable))
        .layer(middleware::from_fn(guard::check))
        .with_state(core);
    // It retries failed accepts itself, and so never returns.
    let _ = axum::serve(listener, routes).await;
}

/// A reply that says why a request was not carried out.
struct Problem(StatusCode, String);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}
