//! The HTTP port for operators.

mod bindings;
mod config;
mod guard;
mod history;
mod inspect;
mod lists;
mod page;
mod parameters;
mod partners;
mod peers;
mod problem;
mod refused_tokens;
mod replay;
mod server;

use std::net::SocketAddr;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::middleware;
use axum::response::Html;
use axum::routing::{get, post};
use tokio::net::TcpListener;
use tracing::warn;

use self::refused_tokens::RefusedTokens;
use super::connections::describe_bind_error;
use super::handle::Handle;
use crate::config::{Admin, MAX_DOCUMENT_BYTES};

/// Starts serving, and returns the address. The default one may be another router's, which is no reason not to relay.
pub async fn open(settings: &Admin, core: Handle) -> Result<Option<SocketAddr>, String> {
    let address = settings.socket_address().unwrap_or(Admin::DEFAULT_ADDRESS);
    let bound = TcpListener::bind(address).await;
    match bound.map_err(|error| describe_bind_error(address, "admin.address", &error)) {
        Ok(listener) => {
            let address = listener.local_addr().ok();
            tokio::spawn(server::serve(listener, routes(&core), core));
            Ok(address)
        }
        Err(problem) if settings.address.is_none() => {
            warn!("running without an admin port: {problem}");
            Ok(None)
        }
        Err(problem) => Err(problem),
    }
}

fn routes(core: &Handle) -> axum::Router {
    let of_a_running_router = axum::Router::new()
        .merge(inspect::routes())
        .route("/v1/binding", get(bindings::show).delete(bindings::delete))
        .route("/v1/partners", get(partners::list))
        .route("/v1/peers", get(peers::list))
        .route("/v1/peers/{host}/drain", post(peers::drain))
        .route("/v1/peers/{host}/enable", post(peers::enable))
        .route("/v1/reload", post(config::reload))
        .route("/v1/replay", post(replay::replay))
        .route("/v1/rollback", post(config::roll_back))
        .route("/v1/configurations", get(config::list_kept))
        .route("/v1/config", get(config::show))
        .route_layer(middleware::from_fn_with_state(core.clone(), guard::configured));
    of_a_running_router
        .route("/v1/config", axum::routing::put(config::replace).layer(DefaultBodyLimit::max(MAX_DOCUMENT_BYTES + 1)))
        .route("/v1/schema", get(config::schema))
        .route_layer(middleware::from_fn_with_state((core.clone(), RefusedTokens::default()), guard::token))
        // These tell nothing about the network, so probes and browsers need no token for them.
        .route("/", get(Html(page::HTML)))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .layer(middleware::from_fn_with_state(core.clone(), guard::origin))
        .with_state(core.clone())
}

async fn ready(State(core): State<Handle>) -> (StatusCode, &'static str) {
    if !core.is_configured() {
        return (StatusCode::SERVICE_UNAVAILABLE, "waiting for a configuration\n");
    }
    let is_stopping = core.call(|core| core.is_stopping()).await;
    if is_stopping { (StatusCode::SERVICE_UNAVAILABLE, "stopping\n") } else { (StatusCode::OK, "ready\n") }
}
