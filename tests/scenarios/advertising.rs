//! The applications that a peer is told of.

use crate::*;

scenarios! {
    charging_applications_name_3gpp_as_their_vendor,
    routed_announces_what_routes_deliver_and_follows_a_reload,
}

const SUPPORTED_VENDOR_ID: u32 = 265;
const RO: u32 = 4;
const RF: u32 = 3;
const SMF: &str = "smf.example.net";

fn numbers(message: &Message, code: u32) -> Vec<u32> {
    message.all(code).map(Avp::number).collect()
}

fn charging_applications_name_3gpp_as_their_vendor(workers: usize) {
    let cases = [(json!(["Ro", "Gy"]), AUTH_APPLICATION_ID, RO), (json!(RF), ACCT_APPLICATION_ID, RF)];
    for (advertise, code, id) in cases {
        let router = Router::start(workers, json!({"accept": [{"host": "*", "advertise": advertise}]}));
        let cea = Link::connect(router.address, SMF).ask(&Message::cer(SMF, &[id]));
        assert_eq!(numbers(&cea, SUPPORTED_VENDOR_ID), [10415]);
        assert_eq!(numbers(&cea, code), [id]);
        let groups: Vec<_> = cea.all(VENDOR_APPLICATION).map(Avp::members).collect();
        assert_eq!(groups, [[number(VENDOR_ID, 10415), number(code, id)]]);
    }
}

fn routed_announces_what_routes_deliver_and_follows_a_reload(workers: usize) {
    let port = Port::new(HSS1);
    let keys = |delivered: Value, attempts: u8| {
        json!({
            "accept": [{"host": "*", "advertise": "routed"}],
            "peers": [merged(port.peer(), json!({"advertise": "routed"}))],
            "pools": [{"id": "pool", "peers": [HSS1]}],
            "routes": [
                {"match": {"application": "S6a", "peer": MME}, "pool": "pool"},
                {"match": {"application": delivered}, "pool": "pool", "attempts": attempts},
                {"match": {"application": "Gy"}, "reject": 3007},
                {"pool": "pool"},
            ],
        })
    };
    let router = Router::start(workers, keys(json!("Gx"), 3));
    assert_eq!(numbers(&port.greet().1, AUTH_APPLICATION_ID), [GX, S6A]);
    assert_eq!(Link::connect(router.address, SMF).ask(&Message::cer(SMF, &[RO])).result(), 5010);
    let connect = || {
        let mut smf = Link::connect(router.address, SMF);
        let cea = smf.ask(&Message::cer(SMF, &[GX, RO]));
        (smf, numbers(&cea, AUTH_APPLICATION_ID))
    };
    let (mut smf, announced) = connect();
    assert_eq!(announced, [GX]);

    assert_eq!(router.put(&Router::configuration(workers, keys(json!("Gx"), 2))).0, 200);
    smf.assert_idle();
    assert_eq!(router.put(&Router::configuration(workers, keys(json!(["Gx", "Rx"]), 2))).0, 200);
    assert_eq!(smf.serve(2001).command, DPR);
    smf.ending();
    assert_eq!(connect().1, [RX, GX]);
    assert_eq!(router.json("/v1/config")["accept"][0]["advertise"], "routed");
}

#[test]
fn routed_is_refused_where_nothing_can_be_delivered() {
    let router = Router::start(1, json!({}));
    let keys = json!({"peers": [{"host": SMF, "advertise": "routed"}], "routes": [{"reject": 3002}]});
    let (status, reply) = router.put(&Router::configuration(1, keys));
    assert_ne!(status, 200);
    assert!(reply.to_string().contains("no route delivers any application"), "{reply}");
}
