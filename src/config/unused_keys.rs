//! Warns of keys that have no effect beside another. One that only spells out its default is no cause.

use super::bindings::{Bindings, Location};
use super::document::Document;
use super::faults::Findings;
use super::observing::Records;
use super::routes::Route;

pub fn warn(document: &Document, findings: &mut Findings) {
    let plain = Route::default();
    for (index, route) in document.routes.iter().flatten().enumerate() {
        for (key, cause) in unused_in_route(route, &plain) {
            let place = format_args!("/routes/{index}/{key}");
            findings.warning(place, format_args!("it has no effect, since {cause}")).suggest("remove the key");
        }
    }
    let listeners = document.listen.iter().enumerate().map(|(index, item)| (format!("/listen/{index}"), &item.tls));
    for (place, tls) in listeners.chain([("/admin".into(), &document.admin.tls)]) {
        if tls.as_ref().is_some_and(|tls| tls.ca.is_some() && !tls.mutual) {
            let warning = findings.warning(place + "/tls/ca", "it has no effect, since `mutual` is false");
            warning.suggest("remove `mutual` to have clients' certificates checked, or else remove `ca`");
        }
    }
    let bindings = &document.bindings;
    if bindings.store != Location::Memory && bindings.capacity != Bindings::default().capacity {
        let warning = findings.warning("/bindings/capacity", "it has no effect, since the store is Redis");
        warning.suggest("remove the key, and set `maxmemory` in Redis");
    }
    if let Some(records) = &document.records
        && records.is_standard_output()
        && records.total_bytes != Records::default_total_bytes()
    {
        let warning = findings.warning("/records/total_bytes", "it has no effect on standard output");
        warning.suggest("remove the key");
    }
}

/// Each key, and why it is not used.
fn unused_in_route(route: &Route, plain: &Route) -> Vec<(&'static str, &'static str)> {
    let for_retries = [
        ("retry_codes", route.retry_codes != plain.retry_codes && !route.retry_codes.is_empty()),
        ("retry_on_timeout", route.retry_on_timeout),
    ];
    let for_relaying = [
        ("balance", route.balance.is_some()),
        ("attempts", route.attempts != plain.attempts),
        ("deadline", route.deadline.is_some()),
        ("servers", route.servers.is_some()),
    ];
    let relays = route.pool.is_some() || route.discover;
    let answers_itself = !relays && (route.reject.is_some() || route.redirect.is_some());
    let (keys, cause) = if answers_itself {
        ([&for_retries[..], &for_relaying].concat(), "the route answers by itself")
    } else if route.attempts == 1 {
        (for_retries.to_vec(), "`attempts` is 1")
    } else {
        return Vec::new();
    };
    keys.into_iter().filter(|(_, is_given)| *is_given).map(|(key, _)| (key, cause)).collect()
}
