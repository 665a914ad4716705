//! Turns an operator's description of a request into a question for the relay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Config;
use super::registry::Registry;
use crate::capture;
use crate::config::{Application, Command, Peer};
use crate::peer::{PeerId, Profile};
use crate::relay::{ExplainRequest, Explanation, Relay};
use crate::wire::codes::application::S6A;
use crate::wire::codes::command::AUTHENTICATION_INFORMATION;
use crate::wire::codes::{avp, tgpp};
use crate::wire::{Avps, Builder, Frame, Header, Name, Plmn, flags, tbcd};

/// Stands in for a sender that was not named.
const NOBODY: &str = "sender.invalid";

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
    #[arg(long, value_name = "HOST")]
    pub destination_host: Option<Name>,
    /// [default: the router's own]
    #[arg(long, value_name = "REALM")]
    pub destination_realm: Option<Name>,
    #[arg(long, value_name = "HOST")]
    pub origin_host: Option<Name>,
    #[arg(long, value_name = "REALM")]
    pub origin_realm: Option<Name>,
    /// The User-Name, which on S6a is the IMSI
    #[arg(long, visible_alias = "imsi")]
    #[serde(alias = "imsi")]
    pub user_name: Option<String>,
    #[arg(long)]
    pub msisdn: Option<u64>,
    #[arg(long, value_name = "MCC-MNC")]
    pub visited_plmn: Option<Plmn>,
    #[arg(long)]
    pub session_id: Option<String>,
}

impl Description {
    /// Explains the request by the configuration alone, as if every peer were up.
    pub fn explain_offline(&self, config: Config) -> Result<Explanation, String> {
        let (registry, snapshot) = Registry::new(config, 0);
        Ok(Relay::rehearsal(snapshot).explain(&self.to_question(&registry)?))
    }

    pub(super) fn to_question(&self, registry: &Registry) -> Result<ExplainRequest, String> {
        let request = self.hex.as_deref().map_or_else(|| Ok(self.build(&registry.config.node.realm)), read_hex)?;
        let origin_host = || Name::new(Avps::of(&request).first(avp::ORIGIN_HOST)?.data);
        let host = self.peer.clone().or_else(origin_host).map_or_else(|| NOBODY.parse(), Ok)?;
        let sender = registry.named(host.as_ref()).map(|entry| entry.profile.clone()).unwrap_or_else(|| {
            let document = &registry.config.document;
            let rule = document.accept.iter().find(|rule| rule.host.matches(host.as_ref()));
            let settings = rule.map_or_else(|| Peer::named(host.clone()), |rule| rule.for_host(host.clone()));
            Arc::new(Profile::new(PeerId::default(), settings, &document.timers, true))
        });
        Ok(ExplainRequest { request, sender })
    }

    fn build(&self, own_realm: &Name) -> Vec<u8> {
        let header = Header {
            flags: flags::REQUEST | flags::PROXIABLE,
            command: self.command.map_or(AUTHENTICATION_INFORMATION, |command| command.0),
            application: self.application.map_or(S6A, |application| application.0),
            ..Header::default()
        };
        let host = self.origin_host.as_ref().or(self.peer.as_ref()).map_or(NOBODY, Name::as_str);
        let realm =
            self.origin_realm.as_ref().map_or(host.split_once('.').map_or(host, |(_, realm)| realm), Name::as_str);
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
        avps.into_iter()
            .filter_map(|(code, text)| Some((code, text?)))
            .for_each(|(code, text)| _ = request.avp(code, text));
        let msisdn = self.msisdn.and_then(|digits| tbcd::encode(digits.to_string().as_bytes()));
        msisdn.into_iter().for_each(|packed| _ = request.avp(tgpp::MSISDN, packed));
        self.visited_plmn.into_iter().for_each(|plmn| _ = request.avp(tgpp::VISITED_PLMN_ID, plmn.octets()));
        drop(request);
        bytes
    }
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
