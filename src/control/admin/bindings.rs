//! `/v1/binding`: looks a binding up, or ends it.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};
use tracing::info;

use super::parameters::Parameters;
use super::problem::Problem;
use crate::control::handle::Handle;
use crate::control::store::BindingQuery;

pub async fn show(
    State(core): State<Handle>,
    Parameters(query): Parameters<BindingQuery>,
) -> Result<Json<Value>, Problem> {
    let bindings = core.call(|core| core.bindings()).await;
    let bound = bindings.find(&query).await.map_err(Problem::unavailable)?.ok_or_else(not_found)?;
    Ok(Json(json!({"pcrf": bound.host, "peer": bound.peer, "age_seconds": bound.age.as_secs()})))
}

pub async fn delete(
    State(core): State<Handle>,
    Parameters(query): Parameters<BindingQuery>,
) -> Result<Json<Value>, Problem> {
    if !query.has_key() {
        return Err(Problem::bad_request("give a session_id, an ip, or a sound imsi, msisdn or public_identity"));
    }
    let (bindings, router) = core.call(|core| (core.bindings(), core.config().id().to_owned())).await;
    let deleted = bindings.delete(&query).await.map_err(Problem::unavailable)?;
    if deleted == 0 {
        return Err(not_found());
    }
    info!(router, sessions = deleted, "deleted a binding");
    Ok(Json(json!({"deleted": deleted})))
}

fn not_found() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such binding")
}
