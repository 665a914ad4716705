//! Patterns with a `*` inside a label, wherever a pattern is taken.

use crate::border_warnings::assert_findings;
use crate::roaming::*;
use crate::*;

fn cea_result(router: &Router, host: &str) -> u32 {
    Link::connect(router.address, host).ask(&Message::cer(host, &[S6A])).result()
}

#[test]
fn accept_routes_and_the_history_take_a_star_inside_a_label() {
    let routes = json!([
        {"match": {"destination_realm": "epc.mnc*.mcc234.3gppnetwork.org"}, "reject": 4001},
        {"match": {"peer": "mme*-north.example.net"}, "reject": 4002},
        {"reject": 4003},
    ]);
    let router = Router::start(1, json!({"accept": [{"host": "mme*.example.net"}], "routes": routes}));
    for host in ["hss1.example.net", "mme1.other.example.net", "a.mme1.example.net"] {
        assert_eq!(cea_result(&router, host), 3010, "{host}");
    }
    let mut plain = router.client("MME.example.net");
    let mut north = router.client("mme12-north.example.net");
    for (realm, result) in [("epc.mnc015.mcc234.3gppnetwork.org", 4001), ("epc.mnc0.15.mcc234.3gppnetwork.org", 4003)] {
        assert_eq!(plain.ask(&plain.air().set(DESTINATION_REALM, realm)).result(), result);
    }
    assert_eq!(north.ask_air().result(), 4002);

    let found = |peer: &str| router.json(&format!("/v1/history?peer={peer}")).as_array().unwrap().len();
    eventually("the three refusals", || (found("mme*") == 3).then_some(()));
    assert_eq!(["*-north.example.net", "mme1*", "hss*"].map(found), [1, 1, 0]);
    let shown = String::from_utf8(router.ctl(&["history", "--peer", "mme12*"]).stdout).unwrap();
    assert!(shown.contains("4002") && !shown.contains("4001"), "{shown}");
}

#[test]
fn an_untrusted_pattern_admits_a_partners_links_but_none_of_our_names() {
    let folder = tempfile::tempdir().unwrap();
    let partner = merged(PARTNER.partner(), json!({"via": "dea*.partner.org"}));
    let document = json!({
        "accept": [
            {"host": "hss*.vendor.org", "from": "127.0.0.1"},
            {"host": "pcrf*.vendor.org", "from": "127.0.7.7"},
            {"host": "*.*.org", "trusted": false},
            {"host": "dea*.example.net", "trusted": false},
        ],
        "edge": merged(json!({"home": HOME.home(), "partners": [partner]}), hide(&folder, &[1])),
    });
    let router = Router::start(1, document);
    for host in ["pcrf1.vendor.org", "c2.pcrf1.vendor.org", "dea1.example.net"] {
        assert_eq!(cea_result(&router, host), 3010, "{host}");
    }

    let mut hss = router.client("hss1.vendor.org");
    let mut link = router.client("dea7.partner.org");
    let request = HOME.tells(317, &PARTNER, "dea7.partner.org").set(ORIGIN_HOST, "hss1.vendor.org");
    let (relayed, answer) = pass(&mut hss, &mut link, &request, |answer| answer);
    assert_eq!(answer.result(), 2001);
    assert!(!String::from_utf8_lossy(&relayed.encode()).contains("vendor.org"));

    let mut other = router.client("dra7.partner.org");
    assert_eq!(other.ask(&PARTNER.asks(318, &HOME)).result(), 5003);
}

#[test]
fn the_warnings_about_a_border_see_patterns_that_overlap_in_part() {
    let outside = |host| json!({"host": host, "from": "127.0.9.0/24", "trusted": false});
    let inside = |host| json!({"host": host, "from": "127.0.1.0/24"});
    let via = "/edge/partners/1/via";
    for (changes, expected) in [
        (json!({via: "de*.hub.org"}), &[][..]),
        (json!({via: "dea*.ipx.org", "/accept/-": outside("*1.ipx.org")}), &[]),
        (json!({"/accept/-": outside("dea*.ipx.example.net")}), &[]),
        (json!({via: "dra*.hub.org"}), &[("edge.partners[1].via", "fits nothing")]),
        (json!({via: "dea*.ipx.org", "/accept/-": inside("*1.ipx.org")}), &[("edge.partners[1].via", "as trusted")]),
        (json!({via: "dea*.ipx.org", "/accept/-": inside("dea1.*.*")}), &[("edge.partners[1].via", "as trusted")]),
        (json!({"/accept/-": outside("dea*.example.net")}), &[("accept[1].host", "some of our own *.example.net")]),
        (
            json!({"/accept/-": outside("*.epc.mnc*.mcc001.3gppnetwork.org")}),
            &[("accept[1].host", "our own *.epc.mnc001")],
        ),
        (json!({"/accept/-": inside("*.epc.mnc*.mcc001.3gppnetwork.org")}), &[("accept[1].host", "partner `two`")]),
    ] {
        assert_findings("warnings", changes, expected);
    }
    let realms = json!({"/edge/partners/1/realms": "epc*.three.org"});
    assert_findings(
        "faults",
        realms,
        &[("edge.partners[1].realms", "is a pattern, but a host name or realm is needed")],
    );
}
