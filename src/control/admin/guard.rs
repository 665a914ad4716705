//! Keeps web pages of other origins away from the admin port.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::Problem;

pub async fn check(request: Request, next: Next) -> Result<Response, Problem> {
    check_origin(request.headers()).map_err(|why| Problem(StatusCode::FORBIDDEN, why.into()))?;
    Ok(next.run(request).await)
}

fn check_origin(headers: &HeaderMap) -> Result<(), &'static str> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    // A page can point a name of its own at loopback, and would then count as the same origin.
    if text(header::HOST).is_some_and(|host| !is_literal(host)) {
        return Err("the Host header must be localhost or an IP address");
    }
    let origin = text(header::ORIGIN).map(|origin| origin.split_once("://").map_or(origin, |(_, authority)| authority));
    if origin.is_some_and(|origin| Some(origin) != text(header::HOST)) {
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
