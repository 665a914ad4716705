//! The request that `send` and `bench` are to send.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::{Value, json};

use super::Failure;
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
pub struct Draft {
    /// A ready request [default: air]
    #[arg(ignore_case = true, conflicts_with = "file")]
    template: Option<Template>,
    /// A request as JSON, in the form that `decode --json` writes, or - for standard input
    #[arg(long, short)]
    file: Option<PathBuf>,
    /// [default: our own]
    #[arg(long, value_name = "REALM")]
    destination_realm: Option<Name>,
    #[arg(long, value_name = "HOST")]
    destination_host: Option<Name>,
    /// For a template
    #[arg(long, default_value = "001010000000001", conflicts_with = "file")]
    imsi: String,
    /// For a template
    #[arg(long, default_value = "35000000000001", conflicts_with = "file")]
    imei: String,
    /// For a template
    #[arg(long, value_name = "MCC-MNC", default_value = "001-01", conflicts_with = "file")]
    visited_plmn: Plmn,
    /// Set an AVP, as in RAT-Type=UTRAN or Terminal-Information/IMEI=1. May be repeated
    #[arg(long, value_name = "AVP=VALUE")]
    avp: Vec<String>,
}

impl Draft {
    /// It still lacks the Session-Id and our names, unless they were given.
    pub fn message(&self, dictionary: &Dictionary) -> Result<Message, Failure> {
        let bytes = self.json().and_then(|json| dictionary.to_bytes(&json));
        let mut message = bytes
            .and_then(|bytes| Message::from_bytes(bytes).map_err(|error| error.to_string()))
            .map_err(Failure::Invalid)?;
        if !message.is_request() {
            return Err(Failure::Invalid("the message is an answer; give it the flag R".into()));
        }
        for (id, name) in
            [(AvpId::DESTINATION_REALM, &self.destination_realm), (AvpId::DESTINATION_HOST, &self.destination_host)]
        {
            name.iter().for_each(|name| _ = message.set(id, name));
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
                decode_text(&read_bounded(std::io::stdin()).map_err(|error| error.to_string())?)?
            }
            Some(path) => read_text(path)?,
        };
        serde_json::from_str(&text).map_err(|error| format!("not valid JSON: {error}"))
    }

    fn template(&self) -> Value {
        let avp = |name: &str, value: Value| {
            if value.is_array() { json!({"name": name, "avps": value}) } else { json!({"name": name, "value": value}) }
        };
        let stateless = |application: u32, more: Vec<Value>| {
            let id = json!([avp("Vendor-Id", VENDOR_3GPP.into()), avp("Auth-Application-Id", application.into())]);
            let common = [
                avp("Vendor-Specific-Application-Id", id),
                avp("Auth-Session-State", 1.into()),
                avp("User-Name", json!(self.imsi)),
            ];
            (application, common.into_iter().chain(more).collect())
        };
        let (visited, eutran) = (avp("Visited-PLMN-Id", json!(self.visited_plmn)), avp("RAT-Type", "EUTRAN".into()));
        let (command, (application, avps)): (_, (_, Vec<Value>)) = match self.template.unwrap_or_default() {
            Template::Air => {
                let wanted = json!([
                    avp("Number-Of-Requested-Vectors", 1.into()),
                    avp("Immediate-Response-Preferred", 0.into())
                ]);
                ("AIR", stateless(application::S6A, vec![avp("Requested-EUTRAN-Authentication-Info", wanted), visited]))
            }
            // The flags say S6a, and initial attach.
            Template::Ulr => ("ULR", stateless(application::S6A, vec![eutran, avp("ULR-Flags", 0x22.into()), visited])),
            Template::Ecr => (
                "ECR",
                stateless(application::S13, vec![avp("Terminal-Information", json!([avp("IMEI", json!(self.imei))]))]),
            ),
            Template::Ccr => {
                let avps = vec![
                    avp("Auth-Application-Id", application::GX.into()),
                    avp("CC-Request-Type", "INITIAL_REQUEST".into()),
                    avp("CC-Request-Number", 0.into()),
                    avp(
                        "Subscription-Id",
                        json!([
                            avp("Subscription-Id-Type", "END_USER_IMSI".into()),
                            avp("Subscription-Id-Data", json!(self.imsi))
                        ]),
                    ),
                    avp("Framed-IP-Address", "10.0.0.1".into()),
                    avp("Called-Station-Id", "internet".into()),
                    avp("IP-CAN-Type", "3GPP-EPS".into()),
                    eutran,
                ];
                ("CCR", (application::GX, avps))
            }
            Template::Dwr => ("DWR", (application::COMMON, Vec::new())),
        };
        json!({"command": command, "application": application, "avps": avps})
    }
}

fn read_setting(setting: &str, dictionary: &Dictionary) -> Result<(Vec<AvpId>, Vec<u8>), String> {
    let (path, value) =
        setting.split_once('=').ok_or_else(|| format!("{setting:?} has no value; write it as AVP=VALUE"))?;
    let (ids, last) = dictionary.path(path)?;
    Ok((ids, last.encode(&value.into())?))
}
