//! Replies with a JSON array that may have thousands of elements.

use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use crate::control::core::Core;
use crate::control::handle::Handle;

/// The core's loop describes this many at a time, and does its other work in between.
const PAGE: usize = 200;

/// `describe` gives `None` for an item that has gone meanwhile.
pub async fn in_pages<T: Send + 'static>(
    core: &Handle,
    items: Vec<T>,
    describe: fn(&Core, &T) -> Option<Value>,
) -> Response {
    let mut items = items.into_iter();
    let mut elements = Vec::new();
    while items.len() > 0 {
        let page: Vec<T> = items.by_ref().take(PAGE).collect();
        let describe_page = move |core: &mut Core| {
            Vec::from_iter(page.iter().filter_map(|item| describe(core, item)).map(|element| element.to_string()))
        };
        elements.extend(core.call(describe_page).await);
    }
    ([(header::CONTENT_TYPE, "application/json")], format!("[{}]", elements.join(","))).into_response()
}
