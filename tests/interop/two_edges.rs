//! Other projects' S6a, Gx, Rx and Cx messages, given test identities, between two networks that both hide.

use std::collections::BTreeSet;

use crate::roaming::*;
use crate::*;

const MME: &str = "mme.example.net";
const CX: u32 = 16_777_216;
const SERVER_NAME: u32 = 602;
/// In every name of an inner node.
const INNER: &str = "inner";

/// One network's edge, its one node, and the far end of its link to the other network.
struct Network {
    operator: Operator,
    node: Link,
    wire: Link,
    _edge: Router,
}

impl Network {
    fn start(own: Operator, other: &Operator, key: u8) -> Network {
        let folder = tempfile::tempdir().unwrap();
        let (node, dea) = (own.host(INNER), other.host("dea"));
        let allow = ["S6a", "Gx", "Rx", "Cx"].map(|id| json!({"application": id}));
        let partner = merged(other.partner(), json!({"pool": "out"}));
        let border = json!({"home": own.home(), "partners": [partner], "screening": {"allow": allow}});
        let edge = Router::start(
            1,
            json!({
                "node": {"host": own.host("dea"), "realm": own.realm},
                "peers": [{"host": node, "force_proxiable": true}, {"host": dea, "trusted": false}],
                "pools": [{"id": "in", "peers": [node]}, {"id": "out", "peers": [dea]}],
                "routes": [{"pool": "in"}],
                "edge": merged(border, hide(&folder, &[key])),
            }),
        );
        Network { node: edge.agent(&node), wire: edge.agent(&dea), operator: own, _edge: edge }
    }
}

/// Takes the next message off one edge's link, and puts it on the other's.
fn carry(from: &mut Network, to: &mut Network) -> Message {
    let message = from.wire.receive();
    assert!(!message.shows(INNER), "{message:?}");
    to.wire.send(&message);
    message
}

/// Gives the AVP the identities of a message that `sender` writes about a subscriber of `HOME`.
fn reidentify(mut avp: Avp, sender: &Operator) -> Option<Avp> {
    let imsi_for_digits = |text: String| {
        let digits = text.split(|letter: char| !letter.is_ascii_digit()).find(|run| run.len() >= 14);
        digits.map_or(text.clone(), |digits| text.replace(digits, HOME.imsi))
    };
    avp.data = match (avp.code, avp.vendor) {
        (DESTINATION_HOST, 0) => return None,
        (ORIGIN_HOST | ERROR_REPORTING_HOST, 0) => sender.host(INNER).into(),
        (ORIGIN_REALM, 0) => sender.realm.into(),
        (ROUTE_RECORD, 0) => sender.host("inner-agent").into(),
        (USER_NAME | 444, 0) | (1 | 601, 10415) => imsi_for_digits(avp.text()).into(),
        (VISITED_PLMN_ID, 10415) => PARTNER.plmn_id.into(),
        (SERVER_NAME, 10415) => format!("sip:{}:6060", sender.host("inner-scscf")).into(),
        (SUBSCRIPTION_ID, 0) => {
            Vec::from_iter(avp.members().into_iter().filter_map(|it| reidentify(it, sender)).flat_map(|it| it.encode()))
        }
        _ => return Some(avp),
    };
    Some(avp)
}

fn written_by(sender: &Operator, message: &Message) -> Message {
    let avps = message.avps.iter().cloned().filter_map(|avp| reidentify(avp, sender)).collect();
    let written = Message { avps, ..*message };
    // Some of Bromelia's examples lack the Visited-PLMN-Id or the IMSI that TS 29.272 §7.2 requires.
    let lacks_plmn = written.is_request(ULR) && written.of_3gpp(VISITED_PLMN_ID).is_none();
    let is_s6a_request = written.application == S6A && written.flags & R != 0;
    let written = if is_s6a_request { written.set(USER_NAME, HOME.imsi) } else { written };
    written.with_all(lacks_plmn.then(|| PARTNER.visited()))
}

/// Returns the Session-Id as the server got it.
fn exchange(client: &mut Network, server: &mut Network, request: &Message, answer: Option<&Message>) -> String {
    client.node.send(request);
    carry(client, server);
    let relayed = server.node.receive();
    let plain = relayed.answer(&server.node.host, 2001);
    let answer = answer.map_or(plain, |captured| Message {
        hop_by_hop: relayed.hop_by_hop,
        end_to_end: relayed.end_to_end,
        ..written_by(&server.operator, captured).set(SESSION_ID, relayed.text(SESSION_ID))
    });
    server.node.send(&answer);
    carry(server, client);
    let received = client.node.answer_to(request);
    let results = |message: &Message| [RESULT_CODE, 297].map(|code| message.find(code).cloned());
    assert_eq!((results(&received), received.find(SESSION_ID)), (results(&answer), request.find(SESSION_ID)));
    relayed.text(SESSION_ID)
}

#[test]
#[ignore = "needs a folder of captures"]
fn captures_cross_with_no_honest_one_refused_and_no_inner_name_between() {
    let messages = Vec::from_iter(captures::captured().iter().map(|bytes| Message::decode(bytes)));
    let wanted =
        |flag| messages.iter().filter(move |it| it.flags & R == flag && [S6A, GX, RX, CX].contains(&it.application));
    let (mut home, mut visited) = (Network::start(HOME, &PARTNER, 1), Network::start(PARTNER, &HOME, 2));
    let mut session_at_home = String::new();
    let mut crossed = BTreeSet::new();
    // Those of clients go first, so that a server's requests have a session to be in.
    let is_servers = |request: &Message| matches!(request.command, 258 | 274 | 304 | 305 | 317 | 319 | 320 | 322);
    for request in wanted(R).filter(|it| !is_servers(it)).chain(wanted(R).filter(|it| is_servers(it))) {
        let (client, server) = if is_servers(request) { (&mut home, &mut visited) } else { (&mut visited, &mut home) };
        let captured_session = request.text(SESSION_ID);
        let rest = captured_session.split_once(';').map_or("", |(_, rest)| rest);
        let is_in_session = matches!(request.command, 258 | 274);
        let session = if is_in_session { session_at_home.clone() } else { format!("{};{rest}", client.node.host) };
        let request = written_by(&client.operator, request)
            .set(SESSION_ID, session)
            .set(DESTINATION_REALM, server.operator.realm);

        let answers = wanted(0).filter(|it| (it.application, it.command) == (request.application, request.command));
        for answer in answers.map(Some).chain([None]) {
            let session = exchange(client, server, &request, answer);
            assert_eq!(session.starts_with(&server.node.host), is_in_session, "{session}");
            if !is_servers(&request) {
                session_at_home = session;
            }
        }
        crossed.insert(request.application);
    }
    assert_eq!(crossed, BTreeSet::from([S6A, GX, RX, CX]));
}

#[test]
#[ignore = "needs redis-server"]
fn a_pair_on_redis_knows_a_visitors_hss_and_a_change_of_name_on_either_node() {
    let (folder, redis) = (tempfile::tempdir().unwrap(), Redis::start(""));
    let start = |keys: &[u8]| {
        let checks = json!({"screening": {"checks": {"registered_hss": 5003}}});
        let store = json!({"bindings": {"store": redis.url(), "timeout": "2s"}});
        let pair = start_pair(3, &merged(behind_hub(merged(hide(&folder, keys), checks)), store));
        for node in &pair {
            eventually("the store", || (node.metric("store_up{}") == 1.0).then_some(()));
        }
        (pair[0].agent(MME), pair[1].agent(HUB), pair)
    };
    let ulr = || HOME.asks(ULR, &PARTNER);
    let (mut mme, mut hub, pair) = start(&[1]);
    let old_name = pass(&mut mme, &mut hub, &ulr(), signed_by(PARTNER.host("hss"))).0.text(ORIGIN_HOST);
    drop((mme, hub, pair));

    let (mut mme, mut hub, [first, _second]) = start(&[2, 1]);
    let clr = |name: &str| PARTNER.tells(CLR, &HOME, name).with(number(1420, 0).of_3gpp());
    let again = ulr();
    mme.send(&again);
    let left = hub.receive();
    let mut other_link = first.agent(HUB);
    assert_eq!(other_link.ask(&clr(&old_name)).outcome(), (2001, DRA.into()));
    hub.send(&left.answer(&PARTNER.host("hss"), 2001));
    assert_eq!(mme.answer_to(&again).result(), 2001);
    assert_eq!(pass(&mut other_link, &mut mme, &clr(&left.text(ORIGIN_HOST)), |answer| answer).1.result(), 2001);
}
