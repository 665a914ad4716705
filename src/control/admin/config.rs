//! `/v1/config`, `/v1/reload` and `/v1/schema`.

use std::net::SocketAddr;

use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde_json::{Value, json};

use crate::config::{Document, MAX_DOCUMENT_BYTES};
use crate::control::configuration::ConfigError;
use crate::control::handle::{Applied, Handle};

pub async fn show(State(core): State<Handle>) -> Json<Value> {
    let document = core.call(|core| core.config().document.clone()).await;
    Json(json!(document))
}

pub async fn schema() -> Json<Value> {
    Json(Document::schema())
}

pub async fn replace(
    State(core): State<Handle>,
    Extension(client): Extension<SocketAddr>,
    body: Result<Bytes, BytesRejection>,
) -> (StatusCode, Json<Value>) {
    let read = || {
        body.map(Vec::from)
            .map_err(|_| format!("the document is cut short, or over the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20))
    };
    let outcome = core.replace(read, format!("PUT from {client}")).await;
    reply(outcome)
}

pub async fn reload(State(core): State<Handle>, Extension(client): Extension<SocketAddr>) -> (StatusCode, Json<Value>) {
    let outcome = core.reload(format!("reload from {client}")).await;
    reply(outcome)
}

fn reply(outcome: Result<Applied, ConfigError>) -> (StatusCode, Json<Value>) {
    match outcome {
        Ok(applied) => (StatusCode::OK, Json(json!(applied))),
        Err(error) => (StatusCode::BAD_REQUEST, Json(json!({"error": error.to_string(), "faults": error.faults()}))),
    }
}
