//! Turns an operator's description of a request into an explain request for the relay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::configuration::Config;
use super::peers::Registry;
use crate::capture;
use crate::config::{Application, Command, Peer};
use crate::peer::{PeerId, Profile};
use crate::relay::{ExplainRequest, Explanation, OfflineRelay};
use crate::wire::codes::application::S6A;
use crate::wire::codes::command::AUTHENTICATION_INFORMATION;
use crate::wire::codes::{avp, tgpp};
use crate::wire::{Avps, Builder, Frame, Header, Name, Plmn, flags, tbcd};

/// Stands in for a sender that was not named.
const UNNAMED_SENDER: &str = "sender.invalid";

/// A request, in parts or as `hex`.
#[derive(Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub struct Description {
    /// The peer that the request comes from [default: its Origin-Host]
    #[arg(long, value_name = "HOST")]
    pub peer: Option<Name>,
    /// The whole request, in place of the options below
    #[arg(long)]
    pub hex: Option<String>,
    /// A name or a number [default: S6a]
    #[arg(long)]
    pub application: Option<Application>,
    /// A name or a number [default: AIR]
    #[arg(long)]
    pub command: Option<Command>,
    /// The request's Destination-Host
    #[arg(long, value_name = "HOST")]
    pub destination_host: Option<Name>,
    /// The request's Destination-Realm [default: the router's own]
    #[arg(long, value_name = "REALM")]
    pub destination_realm: Option<Name>,
    /// The request's Origin-Host
    #[arg(long, value_name = "HOST")]
    pub origin_host: Option<Name>,
    /// The request's Origin-Realm
    #[arg(long, value_name = "REALM")]
    pub origin_realm: Option<Name>,
    /// The User-Name, which on S6a is the IMSI
    #[arg(long, visible_alias = "imsi")]
    #[serde(alias = "imsi")]
    pub user_name: Option<String>,
    /// The request's MSISDN
    #[arg(long)]
    pub msisdn: Option<u64>,
    /// A SIP or tel URI
    #[arg(long, value_name = "URI")]
    pub public_identity: Option<String>,
    /// The request's Visited-PLMN-Id
    #[arg(long, value_name = "MCC-MNC")]
    pub visited_plmn: Option<Plmn>,
    /// The request's Session-Id
    #[arg(long)]
    pub session_id: Option<String>,
}

impl Description {
    /// Explains the request by the configuration alone, as if every peer were up.
    pub fn explain_offline(&self, config: Config) -> Result<Explanation, String> {
        let (registry, snapshot) = Registry::new(config, 0);
        let request = self.to_explain_request(&registry)?;
        Ok(OfflineRelay::new(snapshot).explain(&request))
    }

    pub(super) fn to_explain_request(&self, registry: &Registry) -> Result<ExplainRequest, String> {
        let request = match &self.hex {
            Some(hex) => read_hex(hex)?,
            None => self.build(&registry.config.node.realm)?,
        };
        let origin_host = Avps::of(&request).first(avp::ORIGIN_HOST).and_then(|avp| Name::new(avp.data));
        let host = match self.peer.clone().or(origin_host) {
            Some(host) => host,
            None => UNNAMED_SENDER.parse()?,
        };
        Ok(ExplainRequest { request, sender: sender_profile(registry, host) })
    }

    fn build(&self, own_realm: &Name) -> Result<Vec<u8>, String> {
        let application = self.application.map_or(S6A, |application| application.0);
        let command = self.command.unwrap_or(Command::Code(AUTHENTICATION_INFORMATION));
        let header = Header {
            flags: flags::REQUEST | flags::PROXIABLE,
            command: command.code_in(application)?,
            application,
            ..Header::default()
        };
        let host = self.origin_host.as_ref().or(self.peer.as_ref()).map_or(UNNAMED_SENDER, Name::as_str);
        let domain = host.split_once('.').map_or(host, |(_, domain)| domain);
        let realm = self.origin_realm.as_ref().map_or(domain, Name::as_str);
        let avps = [
            (avp::SESSION_ID, Some(self.session_id.as_deref().unwrap_or(host))),
            (avp::ORIGIN_HOST, Some(host)),
            (avp::ORIGIN_REALM, Some(realm)),
            (avp::DESTINATION_HOST, self.destination_host.as_ref().map(Name::as_str)),
            (avp::DESTINATION_REALM, Some(self.destination_realm.as_ref().unwrap_or(own_realm).as_str())),
            (avp::USER_NAME, self.user_name.as_deref()),
        ];
        let mut bytes = Vec::new();
        let mut request = Builder::new(&mut bytes, header);
        for (code, text) in avps {
            if let Some(text) = text {
                request.avp(code, text);
            }
        }
        if let Some(digits) = self.msisdn
            && let Some(packed) = tbcd::encode(digits.to_string().as_bytes())
        {
            request.avp(tgpp::MSISDN, packed);
        }
        if let Some(uri) = &self.public_identity {
            request.avp(tgpp::PUBLIC_IDENTITY, uri);
        }
        if let Some(plmn) = self.visited_plmn {
            request.avp(tgpp::VISITED_PLMN_ID, plmn.octets());
        }
        drop(request);
        Ok(bytes)
    }
}

/// The profile that `host` has, or would have if it connected.
fn sender_profile(registry: &Registry, host: Name) -> Arc<Profile> {
    if let Some(entry) = registry.named(host.as_ref()) {
        return entry.profile.clone();
    }
    let document = &registry.config.document;
    let settings = match document.accept.iter().find(|rule| rule.host.matches(host.as_ref())) {
        Some(rule) => rule.for_host(host),
        None => Peer::named(host),
    };
    Arc::new(Profile::new(PeerId::default(), settings, &document.timers, true))
}

fn read_hex(text: &str) -> Result<Vec<u8>, String> {
    let bytes = capture::hex_blocks(text).map_err(|problem| format!("`hex` is not hexadecimal: {problem}"))?.concat();
    match Frame::new(&bytes) {
        Some(frame) if !frame.is_whole() => {
            Err(format!("the header gives {} bytes, but `hex` has {}", frame.header().length, bytes.len()))
        }
        Some(frame) if frame.header().has(flags::REQUEST) => Ok(bytes),
        _ => Err("`hex` is not a Diameter request".into()),
    }
}
