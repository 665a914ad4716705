//! What `check` and a reload say of a border that is left open, or contradicts itself.

use std::path::Path;

use rustix::process::Signal;

use crate::commands::with_input;
use crate::*;

const HUB: &str = "dea.hub.org";
const MATE: &str = "dra2.example.net";

/// An edge with two partners behind one hub, and its mate on standby.
pub fn sound() -> Value {
    json!({
        "node": {"host": DRA, "realm": REALM},
        "accept": [{"host": "*.example.net", "from": "127.0.1.0/24"}],
        "peers": [
            {"host": HSS1, "connect": "127.0.1.10", "from": "127.0.1.10"},
            {"host": HUB, "connect": "127.0.9.1", "from": "127.0.9.0/24", "trusted": false},
            {"host": MATE, "from": "127.0.1.11"},
        ],
        "pools": [{"id": "hub", "peers": [HUB, {"host": MATE, "tier": 1}]}],
        "edge": {
            "home": {"plmns": "001-01"},
            "partners": [
                {"id": "two", "plmns": "001-02", "pool": "hub"},
                {"id": "three", "plmns": "001-03", "via": HUB},
            ],
        },
    })
}

/// `sound`, with a value put at each JSON pointer. Null removes a key, and a last step of `-` appends.
pub fn changed(changes: &Value) -> Value {
    let mut document = sound();
    for (pointer, value) in changes.as_object().unwrap() {
        let (parent, step) = pointer.rsplit_once('/').unwrap();
        match document.pointer_mut(parent).unwrap() {
            Value::Array(items) if step == "-" => items.push(value.clone()),
            Value::Array(items) => items[step.parse::<usize>().unwrap()] = value.clone(),
            Value::Object(keys) if value.is_null() => drop(keys.remove(step)),
            keys => keys[step] = value.clone(),
        }
    }
    document
}

fn check(folder: &Path, document: impl AsRef<[u8]>) -> Value {
    let output = with_input(ringroad().args(["check", "--json", "--config", "-"]).current_dir(folder), document);
    serde_json::from_slice(&output.stdout).unwrap()
}

/// `kind` is `faults` or `warnings`. Each that is expected is a place, and a part of its text.
#[track_caller]
pub fn assert_findings(kind: &str, changes: Value, expected: &[(&str, &str)]) {
    let report = check(Path::new("/"), changed(&changes).to_string());
    assert_eq!(report["valid"], kind == "warnings", "{changes}: {report}");
    let found = report[kind].as_array().unwrap();
    assert_eq!(found.len(), expected.len(), "{changes}: {report}");
    for (place, part) in expected {
        let fits = |finding: &Value| finding["place"] == *place && finding.to_string().contains(part);
        assert!(found.iter().any(fits), "no {place}: {part} for {changes}: {report}");
    }
}

#[track_caller]
fn warns(changes: Value, place: &str, part: &str) {
    assert_findings("warnings", changes, &[(place, part)]);
}

#[track_caller]
fn is_sound(changes: Value) {
    assert_findings("warnings", changes, &[]);
}

#[test]
fn a_border_needs_both_an_edge_and_an_outside() {
    is_sound(json!({}));
    warns(json!({"/edge": null, "/pools": []}), "peers[1].trusted", "not screened");
    warns(json!({"/peers/1/trusted": true, "/edge/partners": [], "/pools": []}), "edge", "no peer is untrusted");
    warns(json!({"/edge/screening": {"mode": "off"}}), "edge.screening.mode", "unscreened");
    warns(json!({"/edge/home": {}}), "edge.home", "no IMSI");
    warns(json!({"/pools/-": {"id": "hss", "peers": [HSS1]}}), "pools[1]", "no route or partner");
}

#[test]
fn an_inside_name_must_be_tied_to_an_address_a_certificate_or_a_listener() {
    let authority = Authority::new();
    let tls = authority.issue(DRA);
    let beside_outside = |inside| json!([{"address": inside}, {"address": "127.0.9.9:3869", "trusted": false}]);
    warns(json!({"/peers/0/from": null}), "peers[0]", "can be claimed from any address");
    warns(json!({"/accept/0/from": "0.0.0.0/0"}), "accept[0]", "can be claimed from any address");
    warns(json!({"/peers/0/from": null, "/listen": beside_outside("0.0.0.0")}), "peers[0]", "can be claimed");
    is_sound(json!({"/peers/0/from": null, "/listen": beside_outside("127.0.1.1")}));
    is_sound(json!({"/peers/0/from": null, "/listen": []}));
    is_sound(json!({"/peers/0/from": null, "/peers/0/tls": tls}));
    is_sound(json!({"/peers/0/from": null, "/listen": [{"address": "127.0.0.1", "tls": tls}]}));
    let only_outside = json!({"/listen": [{"address": "127.0.9.9", "trusted": false}]});
    assert_findings("warnings", only_outside, &[("accept[0]", "will be refused"), ("peers[2]", "will be refused")]);
}

#[test]
fn an_address_has_one_side_and_a_home_name_one_owner() {
    warns(json!({"/accept/0/from": "127.0.9.7/24"}), "accept[0]", "127.0.9.0/24 is given to the untrusted peers[1]");
    warns(json!({"/peers/2/from": "127.0.9.1"}), "peers[2]", "127.0.9.1/32 is given to the untrusted peers[1]");
    is_sound(json!({"/accept/0/from": "127.0.0.0/8"}));
    is_sound(json!({"/peers/0/connect": "127.0.0.1", "/peers/0/from": "127.0.0.1", "/peers/1/connect": "127.0.0.1"}));
    let untrusted = |host| json!({"/accept/-": {"host": host, "from": "127.0.8.0/24", "trusted": false}});
    for host in ["*", "*.3gppnetwork.org", "*.example.net", HSS1] {
        warns(untrusted(host), "accept[1].host", "which it will refuse");
    }
    for host in ["*.hub.org", "*.ipx.example.net", "*.mnc002.mcc001.3gppnetwork.org"] {
        is_sound(untrusted(host));
    }
}

#[test]
fn leave_to_steer_is_open_only_if_anybody_can_claim_it() {
    is_sound(json!({"/peers/1/follow_redirects": true, "/peers/1/believe": {"overload": true}}));
    is_sound(json!({"/peers/1/from": null}));
    warns(json!({"/peers/1/from": null, "/peers/1/follow_redirects": true}), "peers[1].follow_redirects", "anybody");
    warns(json!({"/peers/1/from": null, "/peers/1/believe": {"overload": true}}), "peers[1].believe", "anybody");
}

#[test]
fn a_hiding_edge_binds_sctp_to_the_addresses_that_face_the_outside() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, "01".repeat(32)).unwrap();
    let hiding = |more| merged(json!({"/edge/hide": {"key_file": keys.path()}}), more);
    warns(hiding(json!({"/listen": [{"address": "0.0.0.0", "transport": "sctp"}]})), "listen[0].address", "SCTP");
    warns(hiding(json!({"/peers/1/transport": "sctp"})), "peers[1].transport", "SCTP");
    is_sound(hiding(json!({"/peers/1/transport": "sctp", "/peers/1/local": {"address": "127.0.9.9"}})));
}

#[test]
fn a_carriers_link_is_untrusted_and_exists() {
    const VIA: &str = "edge.partners[1].via";
    let trusted = |host| json!({"host": host, "from": "127.0.8.1"});
    let via = |via, more| merged(json!({"/edge/partners/1/via": via}), more);
    warns(via("dea.ipx.org", json!({})), VIA, "fits nothing");
    warns(via("*.ipx.org", json!({})), VIA, "fits nothing");
    warns(via("dea.ipx.org", json!({"/peers/-": trusted("dea.ipx.org")})), VIA, "dea.ipx.org is trusted");
    warns(via("*.org", json!({"/peers/-": trusted("dea.ipx.org")})), VIA, "dea.ipx.org is trusted");
    warns(via("dea.ipx.org", json!({"/accept/-": trusted("*.ipx.org")})), VIA, "accept[1] admits");
    warns(via("*.ipx.org", json!({"/accept/-": trusted("*.ipx.org")})), VIA, "accept[1] admits");
    warns(via("dea.ipx.org", json!({"/accept/0/host": "*"})), VIA, "accept[0] admits");
    warns(json!({"/peers/-": trusted("dea.epc.mnc002.mcc001.3gppnetwork.org")}), "peers[3].host", "partner `two`");
    is_sound(via("*", json!({})));
    is_sound(via("*.hub.org", json!({"/accept/0/host": "*"})));
    let untrusted = json!({"host": "*.ipx.org", "trusted": false});
    is_sound(via("dea.ipx.org", json!({"/accept/-": untrusted, "/accept/0/host": "*"})));
}

#[test]
fn a_partners_pool_agrees_with_its_via_and_has_no_trusted_member_but_a_standby_mate() {
    let second = |is_trusted| json!({"host": "dea2.hub.org", "from": "127.0.8.1", "trusted": is_trusted});
    let with_second = |is_trusted| json!({"/peers/-": second(is_trusted), "/pools/0/peers/1/host": "dea2.hub.org"});
    is_sound(with_second(false));
    warns(with_second(true), "edge.partners[0].pool", "dea2.hub.org in pool `hub` is trusted");
    warns(json!({"/pools/0/peers/1": HSS1}), "edge.partners[0].pool", "is trusted");
    let narrow = merged(with_second(false), json!({"/edge/partners/0/via": HUB}));
    warns(narrow, "edge.partners[0].via", "it lacks dea2.hub.org");
}

#[test]
fn owners_may_nest_but_not_overlap() {
    const PREFIXES: &str = "edge.partners[1].imsi_prefixes";
    let range = |from, to| json!({"from": from, "to": to});
    let owning = |two, three| json!({"/edge/partners/0/imsi_prefixes": two, "/edge/partners/1/imsi_prefixes": three});
    warns(json!({"/edge/partners/1/plmns": "001-012"}), "edge.partners[1].plmns", "overlaps 001-01 of the home");
    let same_realm = json!({"/edge/partners/1/plmns": "001-001", "/edge/partners/1/realms": "three.org"});
    warns(same_realm, "edge.partners[1].plmns", "same EPC realm");
    warns(owning(json!("99901"), json!(range("999010", "999019"))), PREFIXES, "equals 99901 of partner `two`");
    warns(owning(json!([]), json!("00101")), PREFIXES, "equals 001-01 of the home network");
    warns(owning(json!(range("99910", "99930")), json!(range("99920", "99940"))), PREFIXES, "crosses");
    is_sound(owning(json!("001017"), json!(["0010170", "0010179", "001018"])));
    is_sound(json!({"/edge/home/imsi_prefixes": "001029", "/edge/partners/1/realms": "mvno.example.net"}));
}

#[test]
fn ten_thousand_partners_with_links_of_their_own_are_checked() {
    let mut document = sound();
    for number in 0..9_998 {
        let link = format!("dea.p{number}.org");
        let partner = json!({"id": format!("p{number}"), "realms": format!("p{number}.org"), "pool": link,
            "via": format!("*.p{number}.org"), "imsi_prefixes": format!("999{number:04}"), "transit": "two"});
        document["edge"]["partners"].as_array_mut().unwrap().push(partner);
        document["peers"].as_array_mut().unwrap().push(json!({"host": link, "trusted": false}));
        document["pools"].as_array_mut().unwrap().push(json!({"id": link, "peers": [link]}));
    }
    assert_eq!(check(Path::new("/"), document.to_string()), json!({"valid": true, "faults": [], "warnings": []}));
}

#[test]
fn every_way_of_reloading_gives_the_warnings() {
    let open = |host: &str| Router::configuration(1, json!({"accept": [{"host": host, "trusted": false}]}));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, open("*.org").to_string()).unwrap();
    let router = Router::spawn(ringroad().args(["run", "--config"]).arg(file.path()), "");
    let await_logged = |times| {
        let line = json!({"message": "accept[0].trusted: there is no `edge`"});
        eventually("the warning", || (router.logged(&line).len() == times).then_some(()));
    };
    await_logged(1);
    router.signal(Signal::HUP);
    await_logged(2);
    let reloaded: Value = serde_json::from_slice(&router.ctl(&["reload", "--json"]).stdout).unwrap();
    await_logged(3);
    let (_, replaced) = router.put(&open("*.com"));
    await_logged(4);
    for reply in [reloaded, replaced] {
        assert_eq!(reply["warnings"][0]["place"], "accept[0].trusted", "{reply}");
    }
}

#[test]
fn no_shipped_configuration_draws_a_warning() {
    let authority = Authority::new();
    let tls = authority.issue(DRA);
    let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("config");
    let mut checked = 0;
    for subfolder in ["", "pair", "tls", "edge"] {
        // With the files that the examples' comments ask for.
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("hiding.keys"), "01".repeat(32)).unwrap();
        for (key, name) in [("certificate", "dra.pem"), ("key", "dra.key"), ("ca", "ca.pem")] {
            std::fs::copy(tls[key].as_str().unwrap(), folder.path().join(name)).unwrap();
        }
        let entries = std::fs::read_dir(shipped.join(subfolder)).unwrap();
        let files: Vec<_> = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
        for file in &files {
            std::fs::copy(file, folder.path().join(file.file_name().unwrap())).unwrap();
        }
        for file in files.iter().filter(|file| file.extension().is_some_and(|kind| kind == "yaml" || kind == "json")) {
            let report = check(folder.path(), std::fs::read(file).unwrap());
            assert_eq!(report, json!({"valid": true, "faults": [], "warnings": []}), "{}", file.display());
            checked += 1;
        }
    }
    assert!(checked >= 10);
}

#[test]
fn a_way_to_a_partner_must_be_screened_and_lead_somewhere() {
    let route = json!([{"match": {"destination_realm": "epc.mnc003.mcc001.3gppnetwork.org"}, "pool": "direct"}]);
    let through = |host: &str| {
        let peer = json!({"host": host, "from": "127.0.2.1"});
        json!({"/peers/-": peer, "/pools/-": {"id": "direct", "peers": [host]}, "/routes": route})
    };
    warns(through("dra.carrier.org"), "routes[0].pool", "not screened");
    is_sound(through("core.example.net"));
    warns(json!({"/edge/partners/0/transit": "three"}), "edge.partners[0].transit", "3002");
    warns(json!({"/edge/screening": {"checks": {"transit": "off"}}}), "edge.screening.checks.transit", "any partner");
    let allow = json!({"allow": [{"application": "S13", "commands": ["ECR", "IDR"]}]});
    warns(json!({"/edge/screening": allow}), "edge.screening.allow", "IDR is not a command of S13");
}
