//! The configuration that the fuzzed router has, and sound messages and scripts to start from.

use serde_json::{Value, json};

use crate::simulation::messages::{self, REALM};
use crate::traffic::Abatement;
use crate::traffic::doic::{self, Features};
use crate::wire::codes::{application, avp, command, result, tgpp};
use crate::wire::{Builder, Frame, Header, write_answer};

pub const NODE: &str = "dra.example.net";
/// The options' two lowest bits choose one. At the edge, the last is outside.
pub const HOSTS: [&str; 4] = ["mme.example.net", "hss.example.net", "pcrf.example.net", "dea.partner.org"];
pub const OUTSIDE: usize = 3;
/// Gives the bytes the right length in their header.
pub const MEND_LENGTH: u8 = 4;
/// Sends them on the link that was last sent a request, with that request's identifiers.
pub const REPLY: u8 = 8;
pub const PAUSE: u8 = 16;

const PROXY_HOST: u32 = 280;
const PROXY_STATE: u32 = 33;

/// With `hide`, it is an edge that rewrites.
pub fn document(hide: Option<Value>) -> Value {
    let redirect = json!({"hosts": ["aaa://hss.example.net"]});
    let mut document = json!({
        "node": {"host": NODE, "realm": REALM},
        "peers": HOSTS.map(|host| json!({"host": host})),
        "pools": [{"id": "home", "peers": HOSTS[1..3], "balance": "load"}, {"id": "away", "peers": HOSTS[3..]}],
        "routes": [
            {"match": {"destination_realm": "partner.org"}, "pool": "away"},
            {"match": {"destination_realm": "*.org", "imsi_prefix": "234"}, "redirect": redirect},
            {"match": {"application": ["Gx", "Rx"]}, "pool": "home", "bind": true},
            {"pool": "home", "decorated_nai": true, "retry_on_timeout": true},
        ],
        "overload": {"react": true},
        "limits": {"message_bytes": 1500},
    });
    let Some(hide) = hide else { return document };
    let requests = json!([
        {"set": "Terminal-Information/IMEI", "value": "1"}, {"add": "RAT-Type", "value": "EUTRAN"},
        {"remove": "Subscription-Id/Subscription-Id-Type"}, {"copy": "User-Name", "to": "Called-Station-Id"},
        {"replace": "User-Name", "find": "@Example", "with": "@other"},
    ]);
    let answers =
        json!([{"map_result": 5030, "to": "experimental_5001"}, {"map_result": "experimental_5004", "to": 3002}]);
    document["peers"][OUTSIDE] =
        json!({"host": HOSTS[OUTSIDE], "trusted": false, "rewrite": {"requests_out": requests, "answers_in": answers}});
    document["routes"][3]["rewrite"] = json!([{"set": "Destination-Realm", "derive": "epc_realm"}]);
    document["routes"][3]["rewrite_answers"] = answers;
    document["edge"] = edge(hide);
    document
}

/// Both partners are behind the one link outside.
fn edge(hide: Value) -> Value {
    let allowed = ["S6a", "S13", "Gx", "Rx", "Cx", "SWx", "SLg", "S6c", "SGd"].map(|it| json!({"application": it}));
    let for_location = json!({"command": "IDR", "avp": [{"name": "1490:10415", "bits_any": "0x18"}]});
    let for_sgsn = json!({"command": "ULR", "avp": [{"name": "ULR-Flags", "bits_all": 1}]});
    json!({
        "home": {"plmns": "001-01", "imsi_prefixes": "31041077"}, "hide": hide,
        "screening": {
            "allow": allowed, "checks": {"visited_plmn": "log", "registered_mme": 5003},
            "rules": [{"id": "location", "match": for_location, "action": "log"}],
        },
        "partners": [
            {
                "id": "partner", "realms": "partner.org", "plmns": "310-410", "pool": "away", "transit": "mvno",
                "rules": [{"id": "single_registration", "match": for_sgsn, "action": 5012}],
            },
            {"id": "mvno", "realms": "mvno.org", "imsi_prefixes": "0010199", "via": HOSTS[OUTSIDE], "pool": "away"},
        ],
    })
}

/// A peer inside and one outside send each request, get an answer to it, and send it again.
pub fn scripts() -> Vec<Vec<u8>> {
    let mut scripts = Vec::new();
    for link in [0, OUTSIDE] {
        for (number, request) in requests(HOSTS[link]).iter().enumerate() {
            let sending = step(link as u8, request);
            let answering = step(REPLY, &answer(request, number));
            scripts.push([&sending[..], &answering, &sending].concat());
        }
    }
    scripts
}

fn step(options: u8, bytes: &[u8]) -> Vec<u8> {
    let length = (bytes.len() as u16).to_be_bytes();
    [&[options | MEND_LENGTH][..], &length, bytes].concat()
}

/// It has every AVP that a node acts on. `number` varies it.
fn answer(request: &[u8], number: usize) -> Vec<u8> {
    use result::{REALM_REDIRECT_INDICATION, REDIRECT_INDICATION, SUCCESS};
    let codes = [SUCCESS, SUCCESS, 5030, REDIRECT_INDICATION, SUCCESS, REALM_REDIRECT_INDICATION];
    let own = messages::origin([HOSTS[1], HOSTS[OUTSIDE]][number % 2]);
    let mut out = Vec::new();
    let mut answer = write_answer(&mut out, Frame::new(request).unwrap(), &own, codes[number % 6], "at hss");
    messages::report_load(&mut answer, &own, 9);
    messages::report_overload(&mut answer, &own, 1, [Abatement::Loss(9), Abatement::Rate(9)][number % 2]);
    messages::redirect_to(&mut answer, HOSTS[2], number as u32);
    answer.avp(avp::REDIRECT_REALM, REALM);
    answer.avp(avp::ERROR_REPORTING_HOST, &own.host);
    answer.group(avp::FAILED_AVP, |failed| {
        failed.avp(avp::ROUTE_RECORD, HOSTS[0]);
    });
    drop(answer);
    out
}

pub fn requests(host: &str) -> Vec<Vec<u8>> {
    let other_realm = if host.ends_with(REALM) { "partner.org" } else { REALM };
    let write = |application, command, realm| request(host, messages::request_header(application, command, 1), realm);
    vec![
        write(application::S6A, command::AUTHENTICATION_INFORMATION, REALM),
        write(application::S6A, command::UPDATE_LOCATION, other_realm),
        write(application::S6A, command::CANCEL_LOCATION, other_realm),
        write(application::S6A, command::PURGE_UE, REALM),
        write(application::GX, command::CREDIT_CONTROL, REALM),
        write(application::RX, command::AA, REALM),
        write(application::COMMON, command::DEVICE_WATCHDOG, REALM),
        write(application::COMMON, command::DISCONNECT_PEER, REALM),
    ]
}

fn request(host: &str, header: Header, realm: &str) -> Vec<u8> {
    let own = messages::origin(host);
    let mut out = Vec::new();
    let mut request = Builder::new(&mut out, header);
    request.avp(avp::SESSION_ID, format!("{host};1"));
    own.write(&mut request);
    request.avp(avp::DESTINATION_REALM, realm);
    request.avp(avp::USER_NAME, "001010000000001");
    request.avp(tgpp::VISITED_PLMN_ID, [0x13, 0x00, 0x14]);
    request.u32(avp::DRMP, 3);
    request.avp(avp::ROUTE_RECORD, "a.example.net");
    request.group(avp::PROXY_INFO, |info| {
        info.avp(PROXY_HOST, host).avp(PROXY_STATE, "state");
    });
    Features::new(doic::LOSS).write(&mut request, Some(&own.host), false);
    if header.application != application::S6A {
        request.u32(avp::CC_REQUEST_TYPE, 1);
        request.avp(avp::FRAMED_IP_ADDRESS, [10, 0, 0, 1]);
        request.avp(avp::FRAMED_IPV6_PREFIX, [0, 16, 0x20, 1]);
        request.avp(avp::CALLED_STATION_ID, "ims");
        request.group(avp::SUBSCRIPTION_ID, |id| {
            id.u32(avp::SUBSCRIPTION_ID_TYPE, 0).avp(avp::SUBSCRIPTION_ID_DATA, "1555");
        });
    }
    drop(request);
    out
}
