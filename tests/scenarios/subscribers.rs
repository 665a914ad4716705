//! Routing by who the subscriber is, and by any AVP.

use crate::roaming::*;
use crate::*;

scenarios!(each_key_finds_its_value_in_each_place, ranges_come_from_a_spreadsheet_and_follow_a_reload);

/// A router that answers with 4000 plus the position of the route that matches.
fn numbering(workers: usize, keys: &Value) -> Value {
    let routes = keys.as_array().unwrap().iter().zip(4000..).map(|(keys, code)| json!({"match": keys, "reject": code}));
    Router::configuration(workers, json!({"routes": routes.collect::<Value>()}))
}

fn each_key_finds_its_value_in_each_place(workers: usize) {
    let keys = json!([
        {},
        {"imsi_prefix": "23415"},
        {"msisdn_prefix": "1555"},
        {"msisdn_prefix": {"from": "155512", "to": "155519"}},
        {"visited_plmn": PARTNER.plmn},
        {"avp": {"name": "Terminal-Information/IMEI", "prefix": "35"}},
        {"avp": {"name": "Terminal-Information/IMEI", "prefix": ["3", "3599"]}},
        {"avp": [{"name": "Called-Station-Id", "value": ["ims", "sos"]}, {"name": "DRMP", "present": false}]},
        {"avp": {"name": "RAT-Type", "range": {"from": "UTRAN", "to": 1002}}},
        {"avp": {"name": "Framed-IP-Address", "range": {"from": "10.0.0.0", "to": "10.0.1.255"}}},
        {"avp": {"name": "9000:77"}},
    ]);
    let router = Router::start(workers, numbering(workers, &keys));
    let mut mme = router.client(MME);
    let imei = |digits| group(1401, &[avp(1402, digits).of_3gpp()]).of_3gpp();
    let msisdn = avp(701, [0x51, 0x55, 0x21, 0x43, 0x65, 0xf7]).of_3gpp();
    for (avps, route) in [
        (vec![avp(USER_NAME, "0234150123456789@nai.epc.mnc015.mcc234.3gppnetwork.org")], 1),
        (vec![subscription_id(3, "x"), subscription_id(1, THIRD.imsi)], 1),
        (vec![subscription_id(0, "+15550000")], 2),
        (vec![msisdn.clone()], 3),
        (vec![group(1400, &[msisdn]).of_3gpp()], 3),
        (vec![PARTNER.visited()], 4),
        (vec![avp(18, "310410").of_3gpp()], 4),
        (vec![THIRD.visited()], 0),
        (vec![imei("11"), imei("3500")], 5),
        (vec![imei("3599")], 6),
        (vec![imei("36")], 6),
        (vec![avp(30, "IMS")], 7),
        (vec![avp(30, "ims"), number(DRMP, 1)], 0),
        (vec![number(1032, 1002).of_3gpp()], 8),
        (vec![number(1032, 1004).of_3gpp(), number(1032, 1001)], 0),
        (vec![avp(8, [10, 0, 1, 7])], 9),
        (vec![Avp { vendor: 77, ..avp(9000, "").of_3gpp() }], 10),
    ] {
        assert_eq!(mme.ask(&mme.air().without(USER_NAME).with_all(avps.clone())).result(), 4000 + route, "{avps:?}");
    }
}

fn ranges_come_from_a_spreadsheet_and_follow_a_reload(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("ranges.csv");
    let rows: String =
        (0..5000).map(|n| format!("00101{n:05}0;00101{n:05}4;{}\r\n", ["North", "Süd"][n % 2])).collect();
    let save = |more: &str| {
        std::fs::write(
            &file,
            Vec::from_iter(format!("\u{feff}From;To;Pool\r\n{rows}{more}").encode_utf16().flat_map(u16::to_le_bytes)),
        )
        .unwrap()
    };
    save("");
    let keys =
        json!([{}, {"imsi_table": {"file": file, "group": "north"}}, {"imsi_table": {"file": file, "group": "Süd"}}]);
    let router = Router::start(workers, numbering(workers, &keys));
    let mut mme = router.client(MME);
    let mut routes = || {
        ["001010499840000", "001010499900000", "001010499950000"]
            .map(|imsi| mme.ask(&mme.air().set(USER_NAME, imsi)).result() - 4000)
    };
    assert_eq!(routes(), [1, 2, 0]);
    save("001010499841;001010499841;Süd\r\n00101;;North\r\n");
    assert_eq!((router.put(&numbering(workers, &keys)).0, routes()), (200, [1, 2, 1]));
    save("00101;;North.\r\n");
    assert_eq!(router.put(&numbering(workers, &keys)).0, 200);
    let unused = format!("no route uses the rows of {} whose group is \"North.\"", file.display());
    router.await_log(json!({"level": "WARN", "message": format!("line 1: routes[1].match.imsi_table: {unused}")}));
    save("1,0101E+12;;North\r\n");
    let (status, reply) = router.put(&numbering(workers, &keys));
    assert!(
        status == 400 && reply["error"].as_str().unwrap().contains("line 5002: a spreadsheet has rounded"),
        "{reply}"
    );
}
