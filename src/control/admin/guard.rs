//! Who may use the admin port.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::parameters;
use super::problem::Problem;
use super::refused_tokens::RefusedTokens;
use crate::control::handle::Handle;
use crate::control::secrets::Access;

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

/// Lets a request pass if its token allows what it asks, and if none of its parameters would be ignored by a change.
pub async fn token(State((core, refused)): State<(Handle, RefusedTokens)>, request: Request, next: Next) -> Response {
    if let Err((status, cause)) = check_token(&core.access(), &request) {
        refused.note(&request, cause);
        let is_unknown = status == StatusCode::UNAUTHORIZED;
        let challenge = is_unknown.then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        return (challenge, Problem::new(status, cause)).into_response();
    }
    if !only_reads(&request)
        && let Err(problem) = parameters::refuse_unread(request.uri())
    {
        return problem.into_response();
    }
    next.run(request).await
}

pub async fn configured(State(core): State<Handle>, request: Request, next: Next) -> Result<Response, Problem> {
    if !core.is_configured() {
        return Err(Problem::unavailable("waiting for PUT /v1/config"));
    }
    Ok(next.run(request).await)
}

fn check_token(access: &Access, request: &Request) -> Result<(), (StatusCode, &'static str)> {
    let offered = request.headers().get(header::AUTHORIZATION).map_or(&[][..], HeaderValue::as_bytes);
    if access.token.as_ref().is_none_or(|token| token.is_in(offered)) {
        return Ok(());
    }
    if !access.read_token.as_ref().is_some_and(|token| token.is_in(offered)) {
        return Err((StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong"));
    }
    if only_reads(request) { Ok(()) } else { Err((StatusCode::FORBIDDEN, "this token may only read")) }
}

/// A dry run does not count, as it has the router read whichever files the caller names.
fn only_reads(request: &Request) -> bool {
    matches!(*request.method(), Method::GET | Method::HEAD) || request.uri().path() == "/v1/explain"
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
