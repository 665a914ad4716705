//! `/v1/peers`.

use std::time::Duration;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};

use super::lists::in_pages;
use super::problem::Problem;
use crate::config::Span;
use crate::control::core::Core;
use crate::control::handle::Handle;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Drain {
    over: Span,
}

pub async fn list(State(core): State<Handle>) -> Response {
    core.collect_briefly().await;
    let peers = core.call(Core::list_peers).await;
    in_pages(&core, peers, Core::peer_status).await
}

pub async fn drain(State(core): State<Handle>, Path(host): Path<String>, body: Bytes) -> Result<Json<Value>, Problem> {
    let drain = if body.trim_ascii().is_empty() { Ok(Drain::default()) } else { serde_json::from_slice(&body) };
    let drain = drain.map_err(|error| Problem::bad_request(format!("expected {{\"over\": \"30s\"}}: {error}")))?;
    set_draining(&core, host, Some(drain.over.0)).await
}

pub async fn enable(State(core): State<Handle>, Path(host): Path<String>) -> Result<Json<Value>, Problem> {
    set_draining(&core, host, None).await
}

async fn set_draining(core: &Handle, host: String, over: Option<Duration>) -> Result<Json<Value>, Problem> {
    let unknown = Problem::new(StatusCode::NOT_FOUND, format!("no peer is named {host:?}"));
    let name = core.call(move |core| core.set_draining(&host, over)).await.ok_or(unknown)?;
    core.collect().await;
    Ok(Json(json!({"host": name, "draining": over.is_some()})))
}
