//! Large documents, sound and faulty.

use ringroad::Config;
use rustix::process::Resource;

use crate::*;

const NODE: &str = "node: {host: dra.example.net, realm: example.net}\n";

/// A JSON document with `members` between the two texts.
fn document(before: &str, members: impl Iterator<Item = String>, after: &str) -> String {
    let node = json!({"host": DRA, "realm": REALM});
    format!("{{\"node\": {node}, {before}{}{after}}}", Vec::from_iter(members).join(","))
}

fn repeated(member: &str, count: usize) -> impl Iterator<Item = String> {
    std::iter::repeat_n(member.to_owned(), count)
}

#[test]
fn faulty_documents_are_refused_by_a_router_with_little_memory_to_spare() {
    let router = Router::start(1, json!({}));
    let status = std::fs::read_to_string(format!("/proc/{}/status", router.pid())).unwrap();
    let kilobytes: u64 = status.split("VmData:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    router.limit(Resource::Data, (kilobytes << 10) + (200 << 20));

    let mut aliases = format!("{NODE}a0: &a0 {}\n", "x".repeat(10_000));
    for level in 1..20 {
        aliases += &format!("a{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(20));
    }
    for (document, told) in [
        (document("\"routes\": [", repeated("{}", 700_000), "]"), "routes[0]: the route has 0 actions"),
        (document("\"peers\": [", repeated("{}", 700_000), "]"), "peers[0]: the key `host` is missing"),
        (document("\"limits\": {", (0..100_000).map(|n| format!("\"k{n}\":0")), "}"), "limits.k0: unknown key"),
        (document("\"", repeated("key", 500_000), "\": 0"), "a key is longer than the limit"),
        (aliases, "with aliases expanded"),
    ] {
        let (status, reply) = router.http("PUT", "/v1/config", &[], &document);
        assert!(status == 400 && reply.contains(told) && reply.len() < 100_000, "{reply:.500}");
    }
    assert_eq!(router.put(&Router::configuration(1, json!({}))).0, 200);
}

#[test]
fn faults_far_down_a_list_keep_their_places_and_lines() {
    let route = |number| match number {
        5000 | 5002 => "\n{\"reject\": \"soon\"}".to_owned(),
        5001 => "\n7".to_owned(),
        5003 => "\n{\"match\": {\"peer\": \"a\"}, \"reject\": 1}".to_owned(),
        _ => format!("\n{{\"match\": {{\"imsi_prefix\": \"00101{number:05}\"}}, \"reject\": 5001}}"),
    };
    let error = Config::parse(document("\"routes\": [", (0..5010).map(route), "]")).unwrap_err();
    let places = Vec::from_iter(error.faults().iter().map(|fault| (fault.line.unwrap(), fault.place.as_str())));
    let expected = [
        (5002, "routes[5000].reject"),
        (5003, "routes[5001]"),
        (5004, "routes[5002].reject"),
        (5005, "routes[5003].reject"),
    ];
    assert_eq!(places, expected);
}

#[test]
fn warnings_beyond_a_hundred_are_counted() {
    let peers = (0..1000).map(|number| format!("{{\"host\": \"h{number}\", \"from\": null}}"));
    let config = Config::parse(document("\"peers\": [", peers, "]")).unwrap();
    assert_eq!(config.warnings().len(), 100);
    assert_eq!(config.warnings()[99].to_string(), "901 more warnings are left out");
}

#[test]
fn aliases_cannot_nest_a_document_beyond_the_limit() {
    let mut document = format!("{NODE}a0: &a0 x\n");
    for level in 1..1000 {
        document += &format!("a{level}: &a{level} [[[*a{}]]]\n", level - 1);
    }
    assert!(Config::parse(document).unwrap_err().to_string().contains("limit of 32 levels"));
}
