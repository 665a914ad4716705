//! `/v1/partners`.

use axum::Json;
use axum::extract::State;
use serde_json::Value;

use crate::control::handle::Handle;

pub async fn list(State(core): State<Handle>) -> Json<Value> {
    core.collect().await;
    Json(core.call(|core| core.partners()).await)
}
