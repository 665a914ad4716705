//! `/v1/config`, `/v1/reload`, `/v1/rollback`, `/v1/configurations` and `/v1/schema`.

use std::net::SocketAddr;

use axum::body::Bytes;
use axum::extract::State;
use axum::extract::rejection::BytesRejection;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Deserialize;
use serde_json::{Value, json};

use super::parameters::Parameters;
use super::problem::Problem;
use crate::config::{Document, MAX_DOCUMENT_BYTES, escape_variables};
use crate::control::changes::{self, Proposal, Report};
use crate::control::handle::Handle;

type Reply = Result<(StatusCode, Json<Value>), Problem>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ChangeOptions {
    dry_run: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RollbackOptions {
    dry_run: bool,
    to: Option<u64>,
    present_rows: bool,
}

/// It can be pushed again, or saved as a file, with the same meaning.
pub async fn show(State(core): State<Handle>) -> Result<impl IntoResponse, Problem> {
    let document = core.call(|core| core.config().document.clone()).await;
    let text = serde_json::to_string(&document).map_err(Problem::unavailable)?;
    Ok(([(CONTENT_TYPE, "application/json")], escape_variables(&text)))
}

pub async fn schema() -> Json<Value> {
    Json(Document::schema())
}

pub async fn list_kept(State(core): State<Handle>) -> Json<Value> {
    Json(json!(core.kept().list()))
}

pub async fn replace(
    State(core): State<Handle>,
    Extension(client): Extension<SocketAddr>,
    Parameters(options): Parameters<ChangeOptions>,
    body: Result<Bytes, BytesRejection>,
) -> Reply {
    let unread = |_| format!("the document is cut short, or over the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20);
    let proposal = Proposal::Document(body.map(Vec::from).map_err(unread));
    change(&core, proposal, options.dry_run, format!("PUT from {client}")).await
}

pub async fn reload(
    State(core): State<Handle>,
    Extension(client): Extension<SocketAddr>,
    Parameters(options): Parameters<ChangeOptions>,
) -> Reply {
    change(&core, Proposal::Reload, options.dry_run, format!("reload from {client}")).await
}

pub async fn roll_back(
    State(core): State<Handle>,
    Extension(client): Extension<SocketAddr>,
    Parameters(options): Parameters<RollbackOptions>,
    body: Bytes,
) -> Reply {
    if !matches!(body.trim_ascii(), b"" | b"{}") {
        return Err(Problem::bad_request("a rollback takes no body; give `to` and `dry_run` in the query"));
    }
    let proposal = Proposal::Rollback { to: options.to, takes_present_rows: options.present_rows };
    change(&core, proposal, options.dry_run, format!("rollback from {client}")).await
}

async fn change(core: &Handle, proposal: Proposal, is_dry_run: bool, by: String) -> Reply {
    let outcome = if is_dry_run {
        let turn = core.turn_to_try().await.ok_or_else(Problem::other_trial)?;
        changes::dry_run(core, proposal, turn).await
    } else {
        changes::apply(core, proposal, by).await
    };
    let status = if outcome.is_ok() { StatusCode::OK } else { StatusCode::BAD_REQUEST };
    Ok((status, Json(Report::reply(&outcome))))
}
