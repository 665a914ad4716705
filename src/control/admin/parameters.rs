//! Query parameters. One that was ignored could turn what was meant as a trial into a change.

use axum::extract::{FromRequestParts, Query};
use axum::http::Uri;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::problem::Problem;

/// The routes that change something and extract `Parameters`. Any other that changes something takes none.
const ROUTES_WITH_PARAMETERS: [&str; 4] = ["/v1/binding", "/v1/config", "/v1/reload", "/v1/rollback"];

/// `T` must deny unknown fields. A parameter that is unknown, repeated or unreadable then gets 400, with its name.
pub struct Parameters<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Parameters<T>, Problem> {
        match Query::try_from_uri(&parts.uri) {
            Ok(Query(parameters)) => Ok(Parameters(parameters)),
            Err(rejection) => Err(Problem::bad_request(rejection.body_text())),
        }
    }
}

/// For a request that changes something.
pub fn refuse_unread(uri: &Uri) -> Result<(), Problem> {
    if ROUTES_WITH_PARAMETERS.contains(&uri.path()) {
        return Ok(());
    }
    let given: Vec<(String, String)> =
        serde_urlencoded::from_str(uri.query().unwrap_or_default()).map_err(Problem::bad_request)?;
    match given.first() {
        Some((name, _)) => {
            Err(Problem::bad_request(format!("unknown query parameter {name:?}; this route takes none")))
        }
        None => Ok(()),
    }
}
