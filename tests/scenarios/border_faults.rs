//! What `check` refuses in partners and screening rules.

use crate::border_warnings::assert_findings;
use crate::*;

#[track_caller]
fn refuses(changes: Value, place: &str, part: &str) {
    assert_findings("faults", changes, &[(place, part)]);
}

#[test]
fn a_partner_needs_a_realm_a_link_and_values_in_range() {
    refuses(json!({"/edge/partners/0/pool": "hubb"}), "edge.partners[0].pool", "did you mean `hub`?");
    refuses(json!({"/edge/partners/0/pool": null}), "edge.partners[0].via", "no link");
    refuses(json!({"/pools/0/peers": [HSS1]}), "edge.partners[0].via", "untrusted member");
    refuses(json!({"/edge/partners/0/plmns": null}), "edge.partners[0].realms", "no realm");
    refuses(json!({"/edge/partners/0/imsi_prefixes": "001-02"}), "edge.partners[0].imsi_prefixes", "digits only");
    refuses(json!({"/edge/home/imsi_prefixes": "00x"}), "edge.home.imsi_prefixes", "digits only");
    refuses(json!({"/edge/partners/0/rate_limit": {"out": 0}}), "edge.partners[0].rate_limit.out", "out of range");
    refuses(json!({"/edge/partners/0/transit": "tree"}), "edge.partners[0].transit", "did you mean `three`?");
    refuses(json!({"/edge/partners/1/id": "two"}), "edge.partners[1].id", "duplicate partner");
    refuses(json!({"/edge/partners/1/plmns": "001-001"}), "edge.partners[1]", "is ours, or another partner's");
}

#[test]
fn there_are_at_most_ten_thousand_partners() {
    let partner = |number| json!({"id": format!("p{number}"), "realms": format!("p{number}.org"), "pool": "hub"});
    refuses(json!({"/edge/partners": Vec::from_iter((0..10_001).map(partner))}), "edge.partners", "at most 10000");
}

#[test]
fn a_match_names_only_known_partners() {
    let routes = json!([{"match": {"partner": ["two", "tree"]}, "pool": "hub"}]);
    refuses(json!({"/routes": routes}), "routes[0].match.partner", "did you mean `three`?");
    let rules = json!({"rules": [{"id": "a", "match": {"partner": "nobody"}, "action": "log"}]});
    refuses(json!({"/edge/screening": rules}), "edge.screening.rules[0].match.partner", "unknown partner");
}

#[test]
fn a_rule_has_a_name_of_its_own_and_a_sound_match() {
    let rule = |id: &str| json!({"id": id, "match": {"command": "IDR"}, "action": "drop"});
    let own = |rules: Vec<Value>| json!({"/edge/partners/0/rules": rules, "/edge/screening": {"rules": [rule("a")]}});
    assert_findings("warnings", own(vec![rule("a"), rule("B-2_c.d"), rule(&"e".repeat(64))]), &[]);
    for id in ["", "two words", "naïve", &"e".repeat(65)] {
        refuses(own(vec![rule(id)]), "edge.partners[0].rules[0].id", "cannot name a rule");
    }
    refuses(own(vec![rule("transit")]), "edge.partners[0].rules[0].id", "built-in check");
    refuses(own(vec![rule("a"), rule("a")]), "edge.partners[0].rules[1].id", "duplicate rule");
    refuses(own((0..257).map(|number| rule(&format!("r{number}"))).collect()), "edge.partners[0].rules", "at most 256");
    let matching = |keys| own(vec![merged(rule("a"), json!({"match": keys}))]);
    refuses(matching(json!({"command": []})), "edge.partners[0].rules[0].match.command", "empty");
    refuses(matching(json!({"imsi_prefix": "1-2"})), "edge.partners[0].rules[0].match.imsi_prefix", "digits only");
}
