//! Partners from a spreadsheet, and number ranges in screening rules.

use crate::roaming::*;
use crate::*;

scenarios!(partners_come_from_a_spreadsheet_and_follow_a_reload, a_rule_takes_its_ranges_from_a_table);

fn partners_come_from_a_spreadsheet_and_follow_a_reload(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("partners.csv");
    let save = |rows: &str| {
        let text = format!("\u{feff}Roaming partners\r\nID;PLMNs;Realms;Via;Allow;Notes\r\n{rows}");
        std::fs::write(&file, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    };
    let row = |plmn: &str, allow: &str| format!("one;{plmn};{};dea.partner.org;{allow};Süd\r\n", PARTNER.realm);
    save(&row(PARTNER.plmn, "S6a:ULR"));
    let third = merged(THIRD.partner(), json!({"transit": "one"}));
    let document = edge(json!({"partners": [third], "partners_file": file}));
    let router = Router::start(workers, document.clone());
    let document = Router::configuration(workers, document);
    let mut hss = router.client(&HOME.host("hss"));
    let mut dea = router.client(&PARTNER.host("dea"));
    pass(&mut dea, &mut hss, &PARTNER.asks(316, &HOME), |answer| answer);
    assert_ne!(dea.ask(&PARTNER.asks(318, &HOME)).result(), 2001);

    save(&row(PARTNER.plmn, "S6a:AIR+ULR"));
    assert_eq!(router.put(&document).0, 200);
    pass(&mut dea, &mut hss, &PARTNER.asks(318, &HOME), |answer| answer);

    // `transit` names the faulty row, which is no second fault.
    save(&row("02-Jan", "S6a"));
    assert_eq!(router.put(&document).1["faults"].as_array().unwrap().len(), 1);

    save(&[row("02-Jan", "S6a"), row(PARTNER.plmn, "S6a"), row("001-09", "S6a")].concat());
    let (status, reply) = router.put(&document);
    assert_eq!((status, reply["faults"].as_array().unwrap().len()), (400, 2), "{reply}");
    let error = reply["error"].as_str().unwrap();
    assert!(error.contains("line 3, column `plmns`: a spreadsheet has turned `02-Jan` into a date"), "{error}");
    assert!(error.contains("line 5: duplicate partner `one`; line 4 has it too"), "{error}");
    pass(&mut dea, &mut hss, &PARTNER.asks(318, &HOME), |answer| answer);
}

fn a_rule_takes_its_ranges_from_a_table(workers: usize) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("barred.csv");
    std::fs::write(&file, "from,to,group\n0010170,0010179,all\n0010180,,one\n").unwrap();
    let rule = |group: &str, code: u32| json!([{"id": group, "match": {"imsi_table": {"file": file, "group": group}}, "action": code}]);
    let partners = [merged(PARTNER.partner(), json!({"rules": rule("one", 5004)})), THIRD.partner()];
    let router = Router::start(workers, edge(json!({"partners": partners, "screening": {"rules": rule("all", 5012)}})));
    let mut hss = router.client(&HOME.host("hss"));
    let mut dea = router.client(&PARTNER.host("dea"));
    for (imsi, result) in [("001017512345678", 5012), ("001018012345678", 5004)] {
        assert_eq!(dea.ask(&PARTNER.asks(318, &HOME).set(USER_NAME, imsi)).result(), result);
    }
    pass(&mut dea, &mut hss, &PARTNER.asks(318, &HOME), |answer| answer);
}
