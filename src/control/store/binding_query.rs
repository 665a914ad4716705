//! An operator's look-up of a binding.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::store::{Batch, Identities, Operation};
use crate::wire::Subscriber;

/// What an operator knows of a binding. The keys are tried as an Rx request's are.
#[derive(Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[group(required = true, multiple = true)]
pub struct BindingQuery {
    #[arg(long)]
    session_id: Option<String>,
    /// The UE's IPv4 or IPv6 address
    #[arg(long)]
    ip: Option<IpAddr>,
    /// The IP-Domain-Id of an IPv4 address
    #[arg(long, requires = "ip")]
    ip_domain: Option<String>,
    #[arg(long)]
    imsi: Option<String>,
    #[arg(long, requires = "imsi")]
    apn: Option<String>,
    #[arg(long)]
    msisdn: Option<String>,
    /// A SIP or tel URI that holds the IMSI or the MSISDN
    #[arg(long, value_name = "URI")]
    public_identity: Option<String>,
}

impl BindingQuery {
    pub(in crate::control) fn to_batch(&self) -> Batch {
        let subscriber =
            Subscriber::described(self.imsi.as_deref(), self.msisdn.as_deref(), self.public_identity.as_deref());
        let mut identities = Identities {
            session_id: bytes(&self.session_id),
            imsi: subscriber.imsi(),
            apn: bytes(&self.apn),
            msisdn: subscriber.msisdn().cloned(),
            ip_domain: bytes(&self.ip_domain).unwrap_or_default(),
            ..Identities::default()
        };
        match self.ip {
            Some(IpAddr::V4(address)) => identities.ipv4 = Some(address.octets()),
            Some(IpAddr::V6(address)) => identities.ipv6 = Some(address.into()),
            None => {}
        }
        let keys = Vec::from_iter(identities.search_order(identities.keys()));
        let mut batch = Batch::default();
        batch.push(0, Operation { keys: &keys, ..Operation::default() });
        batch
    }
}

fn bytes(text: &Option<String>) -> Option<&[u8]> {
    text.as_deref().map(str::as_bytes)
}
