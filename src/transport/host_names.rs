//! Looks up the names that are dialled, with the system's resolver. While it fails, a name keeps its last addresses.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use dns_lookup::{AddrInfoHints, LookupErrorKind, getaddrinfo};
use libc::{AF_INET, AF_INET6, AF_UNSPEC, c_int};

/// For how long after look-ups began to fail the last addresses are dialled.
const MAX_STALE: Duration = Duration::from_secs(86_400);
const MAX_NAMES: usize = 4096;

/// The system's resolver serves the whole process, and so does this.
static KNOWN: Mutex<BTreeMap<String, Known>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Default)]
struct Known {
    addresses: Vec<SocketAddr>,
    failing_since: Option<Instant>,
}

/// At least one address. `patience` is how long the resolver is waited for, if there are addresses to fall back on.
pub async fn resolve(host: &str, port: u16, patience: Duration) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![SocketAddr::new(address, port)]);
    }
    let mut known = known_names().get(host).cloned().unwrap_or_default();
    let deadline = if known.addresses.is_empty() { None } else { Some(Instant::now() + patience) };
    let failure = known.refresh(|family| look_up(host.to_owned(), family, deadline), Instant::now()).await;
    let mut addresses = known.addresses.clone();
    remember(host, known);
    match failure {
        None if addresses.is_empty() => return Err(io::Error::other(format!("{host} has no address"))),
        None => {}
        Some(cause) if addresses.is_empty() => return Err(io::Error::other(format!("cannot look up {host}: {cause}"))),
        Some(cause) => tracing::warn!(name = host, cause, "a DNS query failed; dialling the addresses that are known"),
    }
    for address in &mut addresses {
        address.set_port(port);
    }
    Ok(addresses)
}

impl Known {
    /// Returns the cause if a look-up failed. `look_up` is given an address family.
    async fn refresh<F>(&mut self, look_up: impl Fn(c_int) -> F, now: Instant) -> Option<String>
    where
        F: Future<Output = Result<Vec<SocketAddr>, String>>,
    {
        if self.failing_since.is_some_and(|since| now >= since + MAX_STALE) {
            *self = Known::default();
        }
        let mut found = match look_up(AF_UNSPEC).await {
            Ok(found) => found,
            Err(cause) => {
                self.failing_since.get_or_insert(now);
                return Some(cause);
            }
        };
        // The resolver hides the failure of an A or an AAAA query if the other is answered. So a family that has
        // gone is asked for alone.
        let mut failure = None;
        for family in [AF_INET, AF_INET6] {
            let earlier = of_family(&self.addresses, family);
            if earlier.is_empty() || !of_family(&found, family).is_empty() {
                continue;
            }
            match look_up(family).await {
                Ok(addresses) => found.extend(addresses),
                Err(cause) => {
                    found.extend(earlier);
                    failure = Some(cause);
                }
            }
        }
        self.addresses = found;
        self.failing_since = if failure.is_some() { self.failing_since.or(Some(now)) } else { None };
        failure
    }
}

fn of_family(addresses: &[SocketAddr], family: c_int) -> Vec<SocketAddr> {
    addresses.iter().copied().filter(|address| address.is_ipv4() == (family == AF_INET)).collect()
}

fn known_names() -> MutexGuard<'static, BTreeMap<String, Known>> {
    KNOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn remember(host: &str, known: Known) {
    let mut names = known_names();
    names.remove(host);
    if known.addresses.is_empty() {
        return;
    }
    if names.len() >= MAX_NAMES {
        names.pop_first();
    }
    names.insert(host.into(), known);
}

/// Empty if the name is known to have no address.
async fn look_up(host: String, family: c_int, deadline: Option<Instant>) -> Result<Vec<SocketAddr>, String> {
    let task = tokio::task::spawn_blocking(move || ask_system(&host, family));
    let finished = match deadline {
        Some(deadline) => tokio::time::timeout_at(deadline.into(), task).await.map_err(|_| "no reply came in time")?,
        None => task.await,
    };
    finished.map_err(|error| error.to_string())?
}

fn ask_system(host: &str, family: c_int) -> Result<Vec<SocketAddr>, String> {
    let hints = AddrInfoHints { address: family, socktype: libc::SOCK_STREAM, ..AddrInfoHints::default() };
    match getaddrinfo(Some(host), None, Some(hints)) {
        Ok(found) => Ok(found.flatten().map(|entry| entry.sockaddr).collect()),
        Err(error) if matches!(error.kind(), LookupErrorKind::NoName | LookupErrorKind::NoData) => Ok(Vec::new()),
        Err(error) => Err(io::Error::from(error).to_string()),
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    const V4: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
    const V6: SocketAddr = SocketAddr::new(IpAddr::V6(Ipv6Addr::LOCALHOST), 0);

    fn both() -> Known {
        Known { addresses: vec![V6, V4], failing_since: None }
    }

    #[tokio::test]
    async fn addresses_are_kept_for_a_day_of_failures() {
        let start = Instant::now();
        let failing = |_| async { Err("try again".to_owned()) };
        let mut known = both();
        for elapsed in [Duration::ZERO, MAX_STALE - Duration::from_secs(1)] {
            assert!(known.refresh(failing, start + elapsed).await.is_some());
            assert_eq!(known.addresses, [V6, V4]);
        }
        known.refresh(failing, start + MAX_STALE).await;
        assert_eq!(known.addresses, []);
    }

    #[tokio::test]
    async fn a_family_is_kept_if_its_query_fails_and_dropped_if_it_has_no_address() {
        let mut known = both();
        let a_fails =
            |family| async move { if family == AF_INET { Err("try again".to_owned()) } else { Ok(vec![V6]) } };
        assert!(known.refresh(a_fails, Instant::now()).await.is_some());
        assert_eq!(known.addresses, [V6, V4]);
        let only_v6 = |family| async move { Ok(of_family(&[V6], family)) };
        assert_eq!(known.refresh(only_v6, Instant::now()).await, None);
        assert_eq!(known.addresses, [V6]);
    }
}
