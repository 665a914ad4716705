//! Who may use the admin port.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::problem::Problem;
use crate::control::handle::Handle;

/// The status page may load nothing from elsewhere, and no other page may frame or embed a reply.
const SAFETY_HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

/// Keeps web pages of other origins away.
pub async fn origin(State(core): State<Handle>, request: Request, next: Next) -> Result<Response, Problem> {
    let has_token = core.access().token.is_some();
    let is_page = request.uri().path() == "/";
    check_origin(request.headers(), has_token, is_page).map_err(|why| Problem::new(StatusCode::FORBIDDEN, why))?;
    let mut response = next.run(request).await;
    for (name, value) in SAFETY_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    Ok(response)
}

pub async fn token(State(core): State<Handle>, request: Request, next: Next) -> Response {
    let offered = request.headers().get(header::AUTHORIZATION).map_or(&[][..], HeaderValue::as_bytes);
    if core.access().token.is_some_and(|token| !token.is_in(offered)) {
        let problem = Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong");
        return ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response();
    }
    next.run(request).await
}

pub async fn configured(State(core): State<Handle>, request: Request, next: Next) -> Result<Response, Problem> {
    if !core.is_configured() {
        return Err(Problem::unavailable("waiting for PUT /v1/config"));
    }
    Ok(next.run(request).await)
}

fn check_origin(headers: &HeaderMap, has_token: bool, is_page: bool) -> Result<(), &'static str> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    // A page can point a name of its own at our address, and then counts as the same origin. It has no token, though.
    if !has_token && text("host").is_some_and(|host| !is_literal(host)) {
        return Err("without a token, the Host header must be localhost or an IP address");
    }
    let origin = text("origin").map(|origin| origin.split_once("://").map_or(origin, |(_, authority)| authority));
    // Images and frames send no Origin, but browsers mark them. A link to the status page is harmless.
    let is_embedded = !is_page && matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    if is_embedded || origin.is_some_and(|origin| Some(origin) != text("host")) {
        return Err("requests from pages of another origin are refused");
    }
    Ok(())
}

fn is_literal(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost") || host.parse::<IpAddr>().is_ok()
    })
}
