//! `/v1/partners`.

use axum::extract::State;
use axum::response::Response;

use super::lists::in_pages;
use crate::control::core::Core;
use crate::control::handle::Handle;

pub async fn list(State(core): State<Handle>) -> Response {
    core.collect().await;
    let partners = core.call(Core::list_partners).await;
    in_pages(&core, partners, Core::partner_status).await
}
