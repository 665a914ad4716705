//! An operator's look-up or removal of a binding.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::client::Client;
use crate::relay::Snapshot;
use crate::store::{Found, Identities, Kind, Operation, Reply, SESSION_APPLICATIONS, Search, Slot, State, Verb};
use crate::wire::Subscriber;

/// What an operator knows of a binding. The keys are tried as an Rx request's are.
#[derive(Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[group(required = true, multiple = true)]
pub struct BindingQuery {
    /// The session's Session-Id
    #[arg(long)]
    session_id: Option<String>,
    /// The UE's IPv4 or IPv6 address
    #[arg(long)]
    ip: Option<IpAddr>,
    /// The IP-Domain-Id of an IPv4 address
    #[arg(long, requires = "ip")]
    ip_domain: Option<String>,
    /// The subscriber's IMSI
    #[arg(long)]
    imsi: Option<String>,
    /// Leaves out the sessions on other APNs
    #[arg(long)]
    apn: Option<String>,
    /// The subscriber's MSISDN
    #[arg(long)]
    msisdn: Option<String>,
    /// A SIP or tel URI that holds the IMSI or the MSISDN
    #[arg(long, value_name = "URI")]
    public_identity: Option<String>,
}

/// The store, as an operator uses it.
pub struct Bindings {
    client: Client,
    snapshot: Arc<Snapshot>,
}

pub struct Bound {
    pub host: String,
    pub peer: String,
    pub age: Duration,
}

#[derive(Debug, thiserror::Error)]
#[error("the store is down")]
pub struct StoreDown;

impl BindingQuery {
    /// Whether it gives anything that a binding can be found by.
    pub fn has_key(&self) -> bool {
        let identities = self.identities();
        identities.session_id.is_some() || identities.subject(Kind::Dependent).keys().next().is_some()
    }

    fn identities(&self) -> Identities<'_> {
        let subscriber =
            Subscriber::described(self.imsi.as_deref(), self.msisdn.as_deref(), self.public_identity.as_deref());
        let mut identities = Identities {
            session_id: bytes(&self.session_id),
            imsi: subscriber.imsi(),
            is_imsi_in_doubt: subscriber.likely_imsi().is_none(),
            apn: bytes(&self.apn),
            msisdn: subscriber.msisdn().cloned(),
            ip_domain: bytes(&self.ip_domain),
            ..Identities::default()
        };
        match self.ip {
            Some(IpAddr::V4(address)) => identities.ipv4 = Some(address.octets()),
            Some(IpAddr::V6(address)) => identities.ipv6 = Some(address.into()),
            None => {}
        }
        identities
    }
}

impl Bindings {
    pub(super) fn new(client: Client, snapshot: Arc<Snapshot>) -> Bindings {
        Bindings { client, snapshot }
    }

    pub async fn find(&self, query: &BindingQuery) -> Result<Option<Bound>, StoreDown> {
        for session in self.sessions(query) {
            if let Some(bound) = self.ask(Verb::Find, &session).await? {
                return Ok(Some(bound));
            }
        }
        self.ask(Verb::Find, &Identities { session_id: None, ..query.identities() }).await
    }

    /// Returns how many records have gone: those of a Session-Id, or else the one that an address leads to, or else
    /// all of a subscriber's.
    pub async fn delete(&self, query: &BindingQuery) -> Result<usize, StoreDown> {
        let mut deleted = 0;
        if query.session_id.is_some() {
            for session in self.sessions(query) {
                deleted += usize::from(self.ask(Verb::Delete, &session).await?.is_some());
            }
            return Ok(deleted);
        }
        let most = if query.ip.is_some() { 1 } else { 2 * Slot::Imsi.most_sharers() };
        while deleted < most && self.ask(Verb::Delete, &query.identities()).await?.is_some() {
            deleted += 1;
        }
        Ok(deleted)
    }

    /// The query's Session-Id alone. It has another key in each application that it may belong to.
    fn sessions<'a>(&self, query: &'a BindingQuery) -> Vec<Identities<'a>> {
        let Some(id) = bytes(&query.session_id) else { return Vec::new() };
        let others = self.snapshot.binding_rules.named_applications().filter(|id| !SESSION_APPLICATIONS.contains(id));
        let session = |application| Identities { application, session_id: Some(id), ..Identities::default() };
        SESSION_APPLICATIONS.into_iter().chain(others).map(session).collect()
    }

    async fn ask(&self, verb: Verb, identities: &Identities<'_>) -> Result<Option<Bound>, StoreDown> {
        let kind = identities.session_id.map_or(Kind::Dependent, |_| Kind::of_session(identities.application));
        let subject = identities.subject(kind);
        let former_keys = identities.former_keys();
        let gateways = self.snapshot.binding_rules.gateways_of(subject.ip_domain);
        let search = Search { ipv6: identities.ipv6, gateways, is_imsi_in_doubt: identities.is_imsi_in_doubt };
        let operation = Operation { search, former_keys: Some(&former_keys), ..Operation::new(verb, &subject) };
        let batch = self.client.submit(operation, &self.snapshot.bindings).await.map_err(|_| StoreDown)?;
        let text = |name| String::from_utf8_lossy(name).into_owned();
        match batch.replies().next().unwrap_or_default() {
            (_, Reply::Found(Found { host, peer, age, state: State::Confirmed, .. })) => {
                Ok(Some(Bound { host: text(host), peer: text(peer), age }))
            }
            (_, Reply::Found(_) | Reply::Nothing) => Ok(None),
            (_, Reply::Full | Reply::Down) => Err(StoreDown),
        }
    }
}

fn bytes(text: &Option<String>) -> Option<&[u8]> {
    text.as_deref().map(str::as_bytes)
}
