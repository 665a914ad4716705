//! The HTTP port for operators.

use axum::routing::get;
use tokio::net::TcpListener;

pub async fn serve(listener: TcpListener) {
    let routes = axum::Router::new().route("/healthz", get(async || "ok\n"));
    // It retries failed accepts itself, and so never returns.
    let _ = axum::serve(listener, routes).await;
}
