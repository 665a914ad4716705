//! The request that `send` and `bench` are to send.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::capture::{json_syntax_error, message_from_json};
use crate::cli::failure::Failure;
use crate::config::{decode_text, read_bounded, read_text};
use crate::dictionary::Dictionary;
use crate::wire::codes::{VENDOR_3GPP, application};
use crate::wire::{AvpId, Message, Name, Plmn, set_at};

#[derive(Clone, Copy, Default, ValueEnum)]
enum Template {
    /// S6a Authentication-Information
    #[default]
    Air,
    /// S6a Update-Location
    Ulr,
    /// S13 ME-Identity-Check
    Ecr,
    /// An initial Gx Credit-Control
    Ccr,
    /// Device-Watchdog
    Dwr,
}

#[derive(clap::Args)]
pub struct RequestOptions {
    /// Which built-in request to send [default: air]
    #[arg(ignore_case = true, conflicts_with = "file")]
    template: Option<Template>,
    /// Send the request in this file instead. It is JSON, as `decode --json` writes it. With -, standard input
    #[arg(long, short)]
    file: Option<PathBuf>,
    /// The request's Destination-Realm [default: our Origin-Realm]
    #[arg(long, value_name = "REALM")]
    destination_realm: Option<Name>,
    /// The request's Destination-Host [default: none]
    #[arg(long, value_name = "HOST")]
    destination_host: Option<Name>,
    /// The subscriber in a built-in request
    #[arg(long, default_value = "001010000000001", conflicts_with = "file")]
    imsi: String,
    /// The device in a built-in request
    #[arg(long, default_value = "35000000000001", conflicts_with = "file")]
    imei: String,
    /// The network that the subscriber is in, in a built-in request
    #[arg(long, value_name = "MCC-MNC", default_value = "001-01", conflicts_with = "file")]
    visited_plmn: Plmn,
    /// Set an AVP, as in RAT-Type=UTRAN or Terminal-Information/IMEI=1. May be repeated
    #[arg(long, value_name = "AVP=VALUE")]
    avp: Vec<String>,
}

impl RequestOptions {
    /// It still lacks the Session-Id and our names, unless they were given.
    pub fn message(&self, dictionary: &Dictionary) -> Result<Message, Failure> {
        self.with_settings(self.read(dictionary)?, dictionary)
    }

    /// The same for many senders and sessions: it has a Session-Id or an Origin-Host only if `--avp` gives one.
    pub fn message_to_repeat(&self, dictionary: &Dictionary) -> Result<Message, Failure> {
        let mut message = self.read(dictionary)?;
        message.remove(AvpId::SESSION_ID);
        message.remove(AvpId::ORIGIN_HOST);
        self.with_settings(message, dictionary)
    }

    fn read(&self, dictionary: &Dictionary) -> Result<Message, Failure> {
        let json = self.json().map_err(Failure::Invalid)?;
        let bytes = message_from_json(&json, dictionary).map_err(Failure::Invalid)?;
        let message = Message::from_bytes(bytes).map_err(|error| Failure::Invalid(error.to_string()))?;
        if !message.is_request() {
            return Err(Failure::Invalid("the message is an answer; give it the flag R".into()));
        }
        Ok(message)
    }

    fn with_settings(&self, mut message: Message, dictionary: &Dictionary) -> Result<Message, Failure> {
        if let Some(realm) = &self.destination_realm {
            message.set(AvpId::DESTINATION_REALM, realm);
        }
        if let Some(host) = &self.destination_host {
            message.set(AvpId::DESTINATION_HOST, host);
        }
        for setting in &self.avp {
            let (path, data) = read_setting(setting, dictionary).map_err(Failure::Invalid)?;
            message = Message::written(|out| set_at(out, message.as_bytes(), &path, &data));
        }
        Ok(message)
    }

    fn json(&self) -> Result<Value, String> {
        let text = match &self.file {
            None => return Ok(self.template()),
            Some(path) if path.as_os_str() == "-" => {
                let bytes = read_bounded(std::io::stdin()).map_err(|error| error.to_string())?;
                decode_text(&bytes)?
            }
            Some(path) => read_text(path)?,
        };
        serde_json::from_str(&text).map_err(|error| json_syntax_error(&error))
    }

    fn template(&self) -> Value {
        let visited = avp("Visited-PLMN-Id", json!(self.visited_plmn));
        let eutran = avp("RAT-Type", "EUTRAN");
        match self.template.unwrap_or_default() {
            Template::Air => {
                let wanted = [avp("Number-Of-Requested-Vectors", 1), avp("Immediate-Response-Preferred", 0)];
                let wanted = group("Requested-EUTRAN-Authentication-Info", &wanted);
                self.stateless_request("AIR", application::S6A, &[wanted, visited])
            }
            // The flags say S6a, and initial attach.
            Template::Ulr => {
                self.stateless_request("ULR", application::S6A, &[eutran, avp("ULR-Flags", 0x22), visited])
            }
            Template::Ecr => {
                let terminal = group("Terminal-Information", &[avp("IMEI", self.imei.as_str())]);
                self.stateless_request("ECR", application::S13, &[terminal])
            }
            Template::Ccr => {
                let subscriber =
                    [avp("Subscription-Id-Type", "END_USER_IMSI"), avp("Subscription-Id-Data", self.imsi.as_str())];
                let avps = [
                    avp("Auth-Application-Id", application::GX),
                    avp("CC-Request-Type", "INITIAL_REQUEST"),
                    avp("CC-Request-Number", 0),
                    group("Subscription-Id", &subscriber),
                    avp("Framed-IP-Address", "10.0.0.1"),
                    avp("Called-Station-Id", "internet"),
                    avp("IP-CAN-Type", "3GPP-EPS"),
                    eutran,
                ];
                request("CCR", application::GX, &avps)
            }
            Template::Dwr => request("DWR", application::COMMON, &[]),
        }
    }

    /// With the AVPs that S6a and S13 requests begin with.
    fn stateless_request(&self, command: &str, application: u32, more: &[Value]) -> Value {
        let id = [avp("Vendor-Id", VENDOR_3GPP), avp("Auth-Application-Id", application)];
        let mut avps = vec![
            group("Vendor-Specific-Application-Id", &id),
            avp("Auth-Session-State", 1),
            avp("User-Name", self.imsi.as_str()),
        ];
        avps.extend_from_slice(more);
        request(command, application, &avps)
    }
}

fn request(command: &str, application: u32, avps: &[Value]) -> Value {
    json!({"command": command, "application": application, "avps": avps})
}

fn avp(name: &str, value: impl Into<Value>) -> Value {
    json!({"name": name, "value": value.into()})
}

fn group(name: &str, members: &[Value]) -> Value {
    json!({"name": name, "avps": members})
}

fn read_setting(setting: &str, dictionary: &Dictionary) -> Result<(Vec<AvpId>, Vec<u8>), String> {
    let (path, value) =
        setting.split_once('=').ok_or_else(|| format!("{setting:?} has no value; write it as AVP=VALUE"))?;
    let (ids, last) = dictionary.path(path)?;
    Ok((ids, last.encode(&value.into())?))
}
