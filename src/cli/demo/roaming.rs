//! An edge between our HSS and a partner, who first serves our subscriber and then tries to locate them.

use std::io::{self, Write};
use std::path::Path;

use serde_json::{Value, json};

use super::setup::{REALM, connect, request_until_success, s6a, start_router};
use crate::cli::failure::Failure;
use crate::endpoint::{Server, ServerOptions};
use crate::wire::codes::{application, command, result, tgpp};
use crate::wire::{AvpId, Message, Plmn};

const IMSI: &str = "001010000000001";
const PARTNER: &str = "partner.example";
const IDR_FLAGS: AvpId = AvpId::of_3gpp(1490);
const LOCATION_WANTED: u32 = 1 << 3;

pub fn run(report: &impl Fn(&str) -> io::Result<()>) -> Result<Value, Failure> {
    let hss = format!("hss1.{REALM}");
    let mme = format!("mme.{PARTNER}");
    let visited: Plmn = "001-02".parse().map_err(Failure::Failed)?;
    let server = Server::start(ServerOptions::new(&hss, REALM, "127.0.0.1:0", application::S6A), |_, _| {})?;
    let mut keys = tempfile::NamedTempFile::new()?;
    writeln!(keys, "{:032x}{:032x}", fastrand::u128(..), fastrand::u128(..))?;
    let router = start_router(&[(hss.clone(), server.address())], border(&mme, visited, keys.path()))?;
    let partner = connect(&mme, PARTNER, &router)?;

    report("As an edge agent: our subscriber attaches in a partner's network")?;
    let mut pseudonym = String::new();
    for (name, command) in [("AIR", command::AUTHENTICATION_INFORMATION), ("ULR", command::UPDATE_LOCATION)] {
        let mut request = about_our_subscriber(command);
        request.push(tgpp::VISITED_PLMN_ID, visited.octets());
        let answer = request_until_success(&partner, &request)?;
        pseudonym = answer.text(AvpId::ORIGIN_HOST).unwrap_or_default().into();
        report(&format!("  {name} from {mme}: {}", answer.result_code().unwrap_or_default()))?;
    }
    report(&format!("  The partner knows {hss} only as\n  {pseudonym}\n"))?;

    let mut query = about_our_subscriber(command::INSERT_SUBSCRIBER_DATA);
    query.push_u32(IDR_FLAGS, LOCATION_WANTED);
    let refusal = partner.request_blocking(query)?.result_code().unwrap_or_default();
    if refusal == result::SUCCESS || pseudonym == hss {
        return Err(Failure::Failed("the edge let through what it should not".into()));
    }
    report(&format!(
        "The partner asks where that subscriber is\n  IDR from {mme}: refused with {refusal}, as only our own HSS may ask that\n"
    ))?;
    Ok(json!({"hss_seen_as": pseudonym, "location_query_result": refusal}))
}

/// Only the partner connects to us. The HSS is dialled.
fn border(mme: &str, visited: Plmn, key_file: &Path) -> Value {
    let partner = json!({"id": "partner", "realms": PARTNER, "plmns": visited, "via": mme});
    json!({
        "listen": [{"address": "127.0.0.1:0", "trusted": false}],
        "accept": [{"host": mme, "trusted": false}],
        "edge": {"home": {"realms": REALM, "plmns": "001-01"}, "partners": [partner], "hide": {"key_file": key_file}},
    })
}

fn about_our_subscriber(command: u32) -> Message {
    let mut request = s6a(command, IMSI);
    request.push(AvpId::DESTINATION_REALM, REALM);
    request
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::demo::setup::document;
    use crate::control::Config;

    #[test]
    fn neither_of_the_demos_routers_draws_a_warning() {
        let keys = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&keys, "01".repeat(32)).unwrap();
        let servers = [(format!("hss1.{REALM}"), "127.0.0.1:3868".parse().unwrap())];
        for more in [json!({}), border("mme.partner.example", "001-02".parse().unwrap(), keys.path())] {
            let config = Config::parse(document(&servers, more).to_string()).unwrap();
            assert_eq!(config.warnings(), []);
        }
    }
}
