//! The routes that only look: metrics, status, explain, the history and trace.

use std::convert::Infallible;

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use serde_json::Value;
use tokio::time::Instant;

use super::history;
use super::parameters::Parameters;
use super::problem::Problem;
use crate::control::explain::Description;
use crate::control::handle::Handle;
use crate::control::observation::{Format, TraceRequest};
use crate::relay::Explanation;

pub fn routes() -> axum::Router<Handle> {
    axum::Router::new()
        .route("/metrics", get(metrics))
        .route("/v1/status", get(status))
        .route("/v1/explain", post(explain))
        .route("/v1/history", get(history::search))
        .route("/v1/trace", get(trace))
}

async fn metrics(State(core): State<Handle>) -> impl IntoResponse {
    core.collect().await;
    let text = core.call(|core| core.metrics()).await;
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}

async fn status(State(core): State<Handle>) -> Json<Value> {
    core.collect_briefly().await;
    let (mut status, recorder) = core.call(|core| (core.status(), core.recorder())).await;
    status["failures"] = recorder.streaks().await.unwrap_or_default();
    Json(status)
}

async fn explain(State(core): State<Handle>, body: Bytes) -> Result<Json<Explanation>, Problem> {
    let description: Description = serde_json::from_slice(&body).map_err(Problem::bad_request)?;
    let explanation = core.call(move |core| core.explain(&description)).await.map_err(Problem::bad_request)?;
    explanation.await.map(Json).map_err(|_| Problem::unavailable("the router is stopping"))
}

/// The reply's headers come once every worker is watching.
async fn trace(
    State(core): State<Handle>,
    Parameters(request): Parameters<TraceRequest>,
) -> Result<impl IntoResponse, Problem> {
    let TraceRequest { format, count, duration, .. } = request;
    let started = core.call(move |core| core.trace(request.filter(), format, count)).await;
    let chunks = started.map_err(|problem| Problem::new(StatusCode::TOO_MANY_REQUESTS, problem))?;
    core.collect().await;
    let end = duration.map(|span| Instant::now() + span.0);
    let body = futures_lite::stream::unfold(chunks, move |mut chunks| async move {
        let chunk = match end {
            Some(end) if Instant::now() >= end => None,
            Some(end) => tokio::time::timeout_at(end, chunks.recv()).await.ok()?,
            None => chunks.recv().await,
        };
        Some((Ok::<_, Infallible>(chunk?), chunks))
    });
    let kind = match format {
        Format::Text => "text/plain; charset=utf-8",
        Format::Json => "application/x-ndjson",
        Format::Pcapng => "application/x-pcapng",
    };
    Ok(([(header::CONTENT_TYPE, kind)], Body::from_stream(body)))
}
