//! A session stays on its server and on one connection, and a router that starts has nothing to ramp up.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::policy::ccr;
use crate::pools::*;
use crate::*;

scenarios! {
    a_session_stays_on_its_server_when_one_of_its_connections_drops,
    a_session_stays_on_its_server_when_two_of_its_connections_drop_in_turn,
    a_servers_other_link_is_probed_before_a_last_attempt_is_spent_on_it,
    a_session_keeps_its_order_when_connections_drop_in_turn,
    a_session_keeps_to_one_connection_and_so_keeps_its_order,
    a_session_keeps_to_one_connection_whichever_worker_reads_it,
    a_session_keeps_its_connection_when_another_drops,
    a_slow_start_moves_a_session_once_at_most,
    a_slow_start_takes_a_session_from_the_standby_once_at_most,
    a_drain_moves_a_session_once_at_most,
    a_drain_gives_a_session_to_the_standby_once_at_most,
    the_standby_of_the_overload_example_gets_nothing_at_the_start,
    a_router_that_starts_gives_each_member_its_full_share,
    a_session_keeps_its_order_under_an_inbound_rate_limit,
}

const RAMP: Duration = Duration::from_millis(600);

fn answer_all(link: &mut Link, requests: &[Message]) {
    link.send_all(&Vec::from_iter(requests.iter().map(|request| request.answer(&link.host, 2001))));
}

fn sessions(requests: &[Message]) -> Vec<String> {
    let mut sessions = Vec::from_iter(requests.iter().map(|request| request.text(SESSION_ID)));
    sessions.sort();
    sessions
}

/// A hashed pool of two servers with `connections` each, and a client. The first server's links come first.
fn two_servers(workers: usize, connections: usize, route: Value) -> (Router, Link, Vec<Link>) {
    let ports = [HSS1, HSS2].map(Port::new);
    let peers = ports.iter().map(|port| merged(port.peer(), json!({"connections": connections})));
    let routes = json!({"routes": [merged(json!({"pool": "pool", "balance": "session_hash"}), route)]});
    let router = Router::start(workers, patient(merged(Router::pool_of(peers), routes)));
    let links = ports.iter().flat_map(|port| (0..connections).map(|_| port.open(&[S6A]))).collect();
    let mme = router.client(MME);
    (router, mme, links)
}

fn busiest(spread: &[Vec<Message>]) -> usize {
    (0..spread.len()).max_by_key(|link| spread[*link].len()).unwrap()
}

/// Returns the host that the link led to.
fn reset(links: &mut Vec<Link>, position: usize) -> String {
    let link = links.remove(position);
    let host = link.host.clone();
    link.reset();
    host
}

/// The lost requests must all come again, and on links to `host`. Returns what each link was sent.
#[track_caller]
fn await_resent(links: &mut [Link], lost: &[Message], host: &str, case: &str) -> Vec<Vec<Message>> {
    let spread = await_spread(links, lost.len());
    let at_host = links.iter().zip(&spread).filter(|(link, _)| link.host == host);
    let resent = Vec::from_iter(at_host.flat_map(|(_, requests)| requests.clone()));
    assert_eq!(sessions(&resent), sessions(lost), "{case}");
    spread
}

fn a_session_stays_on_its_server_when_one_of_its_connections_drops(workers: usize) {
    for route in [json!({}), json!({"balance": "subscriber_hash"}), json!({"attempts": 2})] {
        let (_router, mut mme, mut links) = two_servers(workers, 2, route.clone());
        mme.send_all(&mme.airs(40));
        let spread = await_spread(&mut links, 40);
        let dropped = busiest(&spread);
        let host = reset(&mut links, dropped);
        await_resent(&mut links, &spread[dropped], &host, &route.to_string());
    }
}

fn a_session_stays_on_its_server_when_two_of_its_connections_drop_in_turn(workers: usize) {
    let (_router, mut mme, mut links) = two_servers(workers, 3, json!({}));
    mme.send_all(&mme.airs(40));
    let mut spread = await_spread(&mut links, 40);
    let first = busiest(&spread);
    let host = reset(&mut links, first);
    let resent = await_resent(&mut links, &spread.remove(first), &host, "one link");
    let second = busiest(&resent);
    reset(&mut links, second);
    await_resent(&mut links, &[&spread[second][..], &resent[second]].concat(), &host, "two links");
}

/// With several workers, one that stalls for longer than the wait would not report its link in time.
#[test]
fn a_last_attempt_is_not_spent_on_a_server_that_loses_all_its_connections() {
    let hashed = json!({"attempts": 2});
    let named = json!({"balance": "round_robin", "when_host_down": "pool"});
    for (route, destination) in [(hashed, None), (named, Some(HSS1))] {
        let (router, mut mme, mut links) = two_servers(1, 6, route.clone());
        let requests = mme.airs(40);
        mme.send_all(&destination.map_or(requests.clone(), |host| all_naming(host, requests)));
        let lost = await_spread(&mut links, 40)[..6].concat();
        // However slow this test is, the router finds the links gone in one turn.
        router.signal(Signal::STOP);
        links.drain(..6).for_each(Link::reset);
        router.signal(Signal::CONT);
        await_resent(&mut links, &lost, HSS2, &route.to_string());
    }
}

#[test]
fn a_sessions_new_request_does_not_overtake_those_that_leave_a_dead_server() {
    let (router, mut mme, mut links) = two_servers(1, 2, json!({"attempts": 2}));
    let earlier = mme.airs(40);
    mme.send_all(&earlier);
    let lost = await_spread(&mut links, 40)[..2].concat();
    let later = Vec::from_iter(lost.iter().map(|request| mme.air().set(SESSION_ID, request.text(SESSION_ID))));
    router.signal(Signal::STOP);
    links.drain(..2).for_each(Link::reset);
    mme.send_all(&later);
    router.signal(Signal::CONT);

    let mut seen = BTreeSet::new();
    for request in await_spread(&mut links, 2 * lost.len()).concat() {
        let is_earlier = earlier.iter().any(|sent| sent.end_to_end == request.end_to_end);
        assert_eq!(seen.insert(request.text(SESSION_ID)), is_earlier);
    }
}

/// A host that has restarted resets each link only when something is sent on it.
fn a_servers_other_link_is_probed_before_a_last_attempt_is_spent_on_it(workers: usize) {
    let (_router, mut mme, mut links) = two_servers(workers, 2, json!({"attempts": 2}));
    mme.send_all(&mme.airs(40));
    let spread = await_spread(&mut links, 40);
    reset(&mut links, busiest(&spread[..2]));
    let first = links[0].read();
    assert!(first.is_request(DWR), "{first:?}");
}

/// A router, and the six connections of the only server in its pool.
fn six_connections(workers: usize, changes: Value) -> (Router, Vec<Link>) {
    let port = Port::new("pcrf.example.net");
    let pool = Router::pool_of([merged(port.peer(), json!({"connections": 6}))]);
    let router = Router::start(workers, patient(merged(pool, changes)));
    let links = (0..6).map(|_| port.open(&[GX])).collect();
    (router, links)
}

fn gateway(router: &Router) -> Link {
    Link::open(router.address, "pgw.example.net", &[GX])
}

/// Sends the requests in one write, and returns the one link that they all arrive on, which must be in order.
#[track_caller]
fn carrier(client: &mut Link, links: &mut [Link], requests: &[Message]) -> usize {
    client.send_all(requests);
    let spread = await_spread(links, requests.len());
    let counts = Vec::from_iter(spread.iter().map(Vec::len));
    let link = counts.iter().position(|count| *count == requests.len());
    let link = link.unwrap_or_else(|| panic!("one session was spread as {counts:?}"));
    let order = |messages: &[Message]| Vec::from_iter(messages.iter().map(|message| message.end_to_end));
    assert_eq!(order(&spread[link]), order(requests));
    answer_all(&mut links[link], &spread[link]);
    assert_all_served(&client.answers_to(requests));
    link
}

fn updates(session: usize, count: usize) -> Vec<Message> {
    (0..count).map(|_| ccr(2, &format!("pgw.example.net;1;{session}"), &[])).collect()
}

fn a_session_keeps_to_one_connection_and_so_keeps_its_order(workers: usize) {
    for balance in ["round_robin", "session_hash"] {
        let (router, mut links) = six_connections(workers, json!({"routes": [{"pool": "pool", "balance": balance}]}));
        let mut pgw = gateway(&router);
        let mut used = Vec::new();
        for session in 0..12 {
            let link = carrier(&mut pgw, &mut links, &updates(session, 12));
            let named = all_naming(&links[0].host, updates(session, 12));
            assert_eq!(carrier(&mut pgw, &mut links, &named), link, "{balance}");
            used.push(link);
        }
        assert!(used.iter().any(|link| *link != used[0]), "every session is on one connection");
    }
}

fn a_session_keeps_to_one_connection_whichever_worker_reads_it(workers: usize) {
    let (router, mut links) = six_connections(workers, json!({"accept": [{"host": "*", "connections": 3}]}));
    let mut connections = [(); 3].map(|()| gateway(&router));
    for session in 0..4 {
        let used = connections.each_mut().map(|pgw| carrier(pgw, &mut links, &updates(session, 1)));
        assert_eq!(used, [used[0]; 3]);
    }
}

fn a_session_keeps_its_connection_when_another_drops(workers: usize) {
    let (router, mut links) = six_connections(workers, json!({}));
    let mut pgw = gateway(&router);
    let before = Vec::from_iter((0..12).map(|session| carrier(&mut pgw, &mut links, &updates(session, 2))));
    let dropped = before[0];
    links.remove(dropped).reset();
    eventually("the loss to be seen", || (router.metric("connection_failures_total{}") > 0.0).then_some(()));

    for (session, old) in before.into_iter().enumerate() {
        let new = carrier(&mut pgw, &mut links, &updates(session, 2));
        if old != dropped {
            assert_eq!(new, if old > dropped { old - 1 } else { old }, "session {session} moved");
        }
    }
}

fn a_session_keeps_its_order_when_connections_drop_in_turn(workers: usize) {
    let route = json!({"pool": "pool", "balance": "session_hash", "attempts": 2});
    let (router, mut links) = six_connections(workers, json!({"routes": [route]}));
    let mut pgw = gateway(&router);
    let [earlier, later] = [(); 2].map(|()| Vec::from_iter((0..24).flat_map(|session| updates(session, 1))));
    pgw.send_all(&earlier);
    let mut spread = await_spread(&mut links, 24);

    let first = busiest(&spread);
    reset(&mut links, first);
    let mut lost = spread.remove(first).len();
    // The probe shows that the lost requests are waiting, and the later ones now queue behind them.
    assert!(links[0].read().is_request(DWR));
    pgw.send_all(&later);
    pgw.assert_idle();
    let second = busiest(&spread);
    reset(&mut links, second);
    lost += spread[second].len();

    let mut arrived = vec![Vec::new(); links.len()];
    let mut refused = 0;
    eventually("every request to be sent or refused", || {
        for (link, requests) in links.iter_mut().zip(&mut arrived) {
            requests.extend(link.take_queued());
        }
        // On a slow machine the wait may end first, and some last attempts then go to the second link.
        refused += pgw.take_queued().len();
        (arrived.iter().map(Vec::len).sum::<usize>() + refused == lost + later.len()).then_some(())
    });
    let is_later = |request: &Message| later.iter().any(|sent| sent.end_to_end == request.end_to_end);
    for requests in arrived {
        let mut was_later = BTreeMap::new();
        for request in requests {
            let session = request.text(SESSION_ID);
            assert_ne!(was_later.insert(session.clone(), is_later(&request)), Some(true), "in {session}");
        }
    }
}

/// Sessions of one client, each with the servers that it has been on.
struct Sessions {
    client: Link,
    requests: Vec<Message>,
    visited: Vec<Vec<String>>,
}

impl Sessions {
    fn begin(router: &Router) -> Sessions {
        let client = router.client(MME);
        let mut sessions = Sessions { requests: client.airs(60), visited: vec![Vec::new(); 60], client };
        sessions.ask();
        sessions
    }

    fn ask(&mut self) {
        let answers = self.client.ask_all(&self.requests);
        assert_all_served(&answers);
        for (answer, visited) in answers.iter().zip(&mut self.visited) {
            visited.push(answer.text(ORIGIN_HOST));
            visited.dedup();
        }
    }

    fn ask_throughout_the_ramp(&mut self) {
        // Once this is answered, the worker has begun the ramp.
        self.ask();
        let began = Instant::now();
        while began.elapsed() < RAMP + RAMP / 4 {
            self.ask();
            std::thread::sleep(Duration::from_millis(15));
        }
        self.ask();
    }

    /// Each session that moved did so once, in a way that `is_allowed` from one server to another.
    #[track_caller]
    fn count_moves(&self, is_allowed: impl Fn(&str, &str) -> bool) -> usize {
        let moved = Vec::from_iter(self.visited.iter().filter(|visited| visited.len() > 1));
        for visited in &moved {
            assert!(visited.len() == 2 && is_allowed(&visited[0], &visited[1]), "a session went to {visited:?}");
        }
        moved.len()
    }
}

/// A hashed pool of three, with HSS2 and HSS3 in this tier.
fn hashed_pool(tier_of_others: u8) -> Value {
    let peers = json!([HSS1, {"host": HSS2, "tier": tier_of_others}, {"host": HSS3, "tier": tier_of_others}]);
    json!({"id": "pool", "balance": "session_hash", "peers": peers})
}

/// HSS1 restarts. Returns how many sessions it then takes.
fn moves_in_a_slow_start(workers: usize, tier_of_others: u8) -> usize {
    let port = Port::new(HSS1);
    let others = [HSS2, HSS3].map(Server::start);
    let pool = merged(hashed_pool(tier_of_others), json!({"slow_start": format!("{}ms", RAMP.as_millis())}));
    let changes = json!({"peers": [port.peer(), others[0].peer(), others[1].peer()], "pools": [pool]});
    let router = Router::before(workers, &others, patient(changes));
    // A member that comes up with the router has no slow start, so this one is lost first.
    port.open(&[S6A]).reset();
    eventually("the loss to be seen", || (router.metric("connection_failures_total{}") > 0.0).then_some(()));
    let mut sessions = Sessions::begin(&router);

    let _restarted = Server::on(port, &[S6A]);
    eventually("HSS1 to be used", || {
        sessions.ask();
        sessions.visited.iter().any(|visited| visited.contains(&HSS1.into())).then_some(())
    });
    sessions.ask_throughout_the_ramp();
    sessions.count_moves(|_, to| to == HSS1)
}

fn a_slow_start_moves_a_session_once_at_most(workers: usize) {
    assert!((5..40).contains(&moves_in_a_slow_start(workers, 0)));
}

fn a_slow_start_takes_a_session_from_the_standby_once_at_most(workers: usize) {
    assert_eq!(moves_in_a_slow_start(workers, 1), 60);
}

fn check_drain(workers: usize, tier_of_others: u8) {
    let servers = hsses(3);
    let router = Router::before(workers, &servers, patient(json!({"pools": [hashed_pool(tier_of_others)]})));
    let mut sessions = Sessions::begin(&router);
    let on_drained = sessions.visited.iter().filter(|visited| visited[0] == HSS1).count();
    let over = json!({"over": format!("{}ms", RAMP.as_millis())}).to_string();
    assert_eq!(router.http("POST", &format!("/v1/peers/{HSS1}/drain"), &[], &over).0, 200);
    sessions.ask_throughout_the_ramp();
    assert!(on_drained > 0);
    assert_eq!(sessions.count_moves(|from, _| from == HSS1), on_drained);
}

fn a_drain_moves_a_session_once_at_most(workers: usize) {
    check_drain(workers, 0);
}

fn a_drain_gives_a_session_to_the_standby_once_at_most(workers: usize) {
    check_drain(workers, 1);
}

fn the_standby_of_the_overload_example_gets_nothing_at_the_start(workers: usize) {
    let servers = [HSS1, HSS2, "hss-old.example.net"].map(Server::start);
    let router = start_example(workers, "overload.yaml", &servers);
    for mut client in router.clients(3) {
        let answers = client.ask_airs(100, 20);
        assert_eq!(servers.each_ref().map(|server| served_by(&answers, &server.host)), [50, 50, 0]);
    }
}

/// Servers never open at quite the same time, and the last must not be taken for one that has restarted.
fn a_router_that_starts_gives_each_member_its_full_share(workers: usize) {
    let early = [HSS1, HSS3].map(Server::start);
    let late = Port::new(HSS2);
    let changes = json!({
        "peers": [early[0].peer(), late.peer(), early[1].peer()],
        "pools": [{"id": "pool", "slow_start": "10m", "peers": [HSS1, HSS2, {"host": HSS3, "tier": 1}]}],
    });
    let router = Router::before(workers, &early, patient(changes));
    let _late = Server::on(late, &[S6A]);
    router.await_open(HSS2, 1);
    let answers = router.client(MME).ask_airs(100, 20);
    assert_eq!([HSS1, HSS2, HSS3].map(|host| served_by(&answers, host)), [50, 50, 0]);
}

/// The first burst outgrows its worker's share of the limit, so the later requests come while some wait.
fn a_session_keeps_its_order_under_an_inbound_rate_limit(workers: usize) {
    let servers = [Server::serving("pcrf.example.net", &[GX])];
    let accept = json!([{"host": "*", "connections": 4, "rate_limit": {"in": 1000}}]);
    let router = Router::before(workers, &servers, patient(json!({"accept": accept})));
    let mut connections = [(); 3].map(|()| gateway(&router));
    let pgw = &mut connections[0];
    let requests = updates(0, 160);
    pgw.send_all(&requests[..100]);
    for request in &requests[100..] {
        std::thread::sleep(Duration::from_millis(2));
        pgw.send(request);
    }
    assert_all_served(&pgw.answers_to(&requests));
    let order = |messages: &[Message]| Vec::from_iter(messages.iter().map(|message| message.end_to_end));
    assert_eq!(order(&servers[0].take_requests()), order(&requests));
}
