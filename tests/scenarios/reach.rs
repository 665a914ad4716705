//! A request reaches only a peer that can serve it.

use crate::pools::*;
use crate::roaming::{HOME, PARTNER};
use crate::*;

scenarios! {
    a_rar_for_a_gateway_that_has_left_does_not_go_to_another_pcrf,
    a_request_for_an_absent_client_goes_to_the_agent_in_the_senders_pool,
    with_no_routes_a_request_for_an_absent_client_goes_to_no_other_client_or_server,
    with_no_routes_a_request_for_an_absent_client_goes_to_an_agent,
    a_clients_request_for_a_host_behind_a_server_still_goes_to_the_pool,
    with_no_routes_configured_peers_come_before_accepted_ones,
    with_no_routes_an_accepted_peer_serves_what_no_configured_one_does,
    a_request_for_a_client_takes_a_connection_that_offered_its_application,
    a_member_serves_an_application_only_on_the_connections_that_offered_it,
    a_higher_origin_state_id_in_a_cea_ends_the_peers_overload_reports,
    a_higher_origin_state_id_in_a_cer_ends_them_too,
    a_reconnection_with_the_same_origin_state_id_does_not,
    a_request_for_a_member_that_is_down_goes_to_no_other_whatever_the_routes_priority,
    a_request_for_an_absent_client_of_another_realm_goes_to_no_server,
    with_no_routes_a_request_for_an_absent_client_of_another_realm_goes_to_no_other_client,
    an_outside_peers_request_for_a_client_that_has_left_goes_to_no_server,
    with_no_routes_a_drained_servers_requests_go_to_no_client,
    a_request_for_a_partners_client_goes_to_an_outside_hub_that_does_not_announce_relay,
    a_route_on_destination_host_leads_to_a_proxy_that_does_not_announce_relay,
}

const GY: u32 = 4;
const RAR: u32 = 258;
const CCR: u32 = 272;
const PGW: &str = "pgw.example.net";
const AGENT: &str = "agent.example.net";
const GONE: &str = "gone.example.net";

fn request(application: u32, command: u32, sender: &str) -> Message {
    Message { application, command, ..Message::air(sender) }
}

fn clr(host: &str) -> Message {
    request(S6A, CLR, HSS1).set(DESTINATION_HOST, host)
}

/// Sends the request, which must be refused with 3002 and reach none of the bystanders.
#[track_caller]
fn assert_undeliverable(sender: &mut Link, request: &Message, bystanders: &mut [Link]) {
    sender.send(request);
    let answers = eventually("an answer", || {
        for bystander in bystanders.iter_mut() {
            assert!(bystander.take_queued().is_empty(), "{} got the request", bystander.host);
        }
        Some(sender.take_queued()).filter(|answers| !answers.is_empty())
    });
    assert_eq!(answers[0].outcome(), by(3002, DRA));
}

fn leave(mut client: Link, router: &Router) {
    let host = client.host.clone();
    assert_eq!(client.ask(&Message::base_request(DPR, &host).with(number(DISCONNECT_CAUSE, 0))).result(), 2001);
    drop(client);
    eventually("the client to be forgotten", || (!router.get("/v1/peers").1.contains(&host)).then_some(()));
}

fn a_rar_for_a_gateway_that_has_left_does_not_go_to_another_pcrf(workers: usize) {
    let router = start_example(workers, "core-dra.json", &[]);
    let connect = |host, application| Link::open(router.address, host, &[application]);
    let mut pcrf = connect("pcrf1.example.net", GX);
    let mut hss = connect(HSS1, S6A);
    let mut bystanders = [
        connect("pcrf2.example.net", GX),
        connect("pgw2.example.net", GX),
        connect(HSS2, S6A),
        connect("hss-standby.example.net", S6A),
    ];
    leave(connect(PGW, GX), &router);
    for host in [PGW, GONE] {
        let rar = request(GX, RAR, &pcrf.host).set(DESTINATION_HOST, host);
        assert_undeliverable(&mut pcrf, &rar, &mut bystanders);
        assert_undeliverable(&mut hss, &clr(host), &mut bystanders);
    }
}

#[track_caller]
fn assert_agent_gets_all(hss: &mut Link, agent: &Server) {
    let answers = hss.ask_all(&[(); 6].map(|()| clr(GONE)));
    assert_eq!(served_by(&answers, AGENT), 6);
    assert!(agent.take_requests().iter().all(|request| request.text(DESTINATION_HOST) == GONE));
}

fn a_request_for_an_absent_client_goes_to_the_agent_in_the_senders_pool(workers: usize) {
    let servers = [Server::start(HSS2), Server::serving(AGENT, &[RELAY])];
    let changes = json!({
        "peers": [{"host": HSS1}, servers[0].peer(), servers[1].peer()],
        "pools": [{"id": "pool", "peers": [HSS1, HSS2, {"host": AGENT, "tier": 1}]}],
    });
    let router = Router::before(workers, &servers, patient(changes));
    let mut hss = router.client(HSS1);
    assert_agent_gets_all(&mut hss, &servers[1]);

    // Nor is the sibling tried when the agent fails.
    servers[1].respond_with(3002);
    assert_eq!(hss.ask(&clr(GONE)).result(), 3002);
    assert_eq!(servers[0].take_requests(), []);
}

fn with_no_routes_a_request_for_an_absent_client_goes_to_no_other_client_or_server(workers: usize) {
    for peers in [json!([{"host": HSS1}, {"host": HSS2}]), json!([])] {
        let router = Router::start(workers, patient(json!({"peers": peers})));
        let mut hss = router.client(HSS1);
        let mut bystanders = [HSS2, "other.example.net"].map(|host| router.client(host));
        leave(router.client(MME), &router);
        for host in [MME, GONE] {
            assert_undeliverable(&mut hss, &clr(host), &mut bystanders);
        }
    }
}

fn start_without_routes(workers: usize, servers: &[Server], peers: Value) -> Router {
    let router = Router::start(workers, patient(json!({"peers": peers})));
    for server in servers {
        router.await_open(&server.host, 1);
    }
    router
}

fn with_no_routes_a_request_for_an_absent_client_goes_to_an_agent(workers: usize) {
    let servers = [Server::start(HSS2), Server::serving(AGENT, &[RELAY])];
    let router = start_without_routes(workers, &servers, json!([{"host": HSS1}, servers[0].peer(), servers[1].peer()]));
    assert_agent_gets_all(&mut router.client(HSS1), &servers[1]);
}

fn a_clients_request_for_a_host_behind_a_server_still_goes_to_the_pool(workers: usize) {
    let servers = hsses(1);
    let router = Router::before(workers, &servers, json!({}));
    let mut mme = router.client(MME);
    assert_eq!(mme.ask(&mme.air().set(DESTINATION_HOST, "blade.example.net")).outcome(), by(2001, HSS1));
}

fn with_no_routes_configured_peers_come_before_accepted_ones(workers: usize) {
    for count in [1, 2] {
        let servers = hsses(count);
        let router = start_without_routes(workers, &servers, servers.iter().map(Server::peer).collect());
        let mut mmes = router.clients(3);
        for sender in 0..3 {
            let requests = mmes[sender].airs(20);
            mmes[sender].send_all(&requests);
            let spread = await_spread(&mut mmes, 20);
            assert_eq!(spread[sender].len(), 20, "other MMEs got requests");
            for server in &servers {
                assert_eq!(served_by(&spread[sender], &server.host), 20 / count);
            }
        }
    }
}

fn with_no_routes_an_accepted_peer_serves_what_no_configured_one_does(workers: usize) {
    let servers = hsses(1);
    let router = start_without_routes(workers, &servers, json!([servers[0].peer()]));
    let mut eir = Link::open(router.address, "eir.example.net", &[S13]);
    let mut mme = Link::open(router.address, MME, &[S6A, S13]);
    let (_, answer) = roaming::pass(&mut mme, &mut eir, &request(S13, 324, MME), |answer| answer);
    assert_eq!(answer.outcome(), by(2001, &eir.host));
}

/// Sends six requests for each link's application, and checks that each link gets its own.
#[track_caller]
fn assert_each_gets_its_own(sender: &mut Link, links: &mut [Link], offered: &[u32], make: impl Fn(u32) -> Message) {
    let requests = Vec::from_iter(offered.iter().flat_map(|application| [*application; 6]).map(make));
    sender.send_all(&requests);
    assert_eq!(results(&sender.take_queued()), [].into(), "requests were refused");
    for (relayed, application) in await_spread(links, requests.len()).iter().zip(offered) {
        assert_eq!(Vec::from_iter(relayed.iter().map(|request| request.application)), [*application; 6]);
    }
}

fn a_request_for_a_client_takes_a_connection_that_offered_its_application(workers: usize) {
    for offered in [[GX, GY], [GY, GX]] {
        let router = Router::start(workers, patient(json!({"accept": [{"host": "*", "connections": 2}]})));
        let mut links = offered.map(|application| Link::open(router.address, PGW, &[application]));
        let mut server = Link::open(router.address, "server.example.net", &[GX, GY]);
        let rar = |application| request(application, RAR, "server.example.net").set(DESTINATION_HOST, PGW);
        assert_each_gets_its_own(&mut server, &mut links, &offered, rar);
    }
}

fn a_member_serves_an_application_only_on_the_connections_that_offered_it(workers: usize) {
    let port = Port::new("server.example.net");
    let pool = Router::pool_of([merged(port.peer(), json!({"connections": 2}))]);
    let router = Router::start(workers, patient(pool));
    let mut links = Vec::from([GX, GY].map(|application| port.open(&[application])));
    let mut pgw = Link::open(router.address, PGW, &[GX, GY]);
    assert_each_gets_its_own(&mut pgw, &mut links, &[GX, GY], |application| request(application, CCR, PGW));

    // What was pending on the Gy connection has nowhere to go, and neither has a new request.
    links.remove(1).reset();
    for _ in 0..6 {
        let answer = pgw.receive();
        assert_eq!((answer.application, answer.result()), (GY, 3002));
    }
    assert_undeliverable(&mut pgw, &request(GY, CCR, PGW), &mut links);
}

fn reacting() -> Value {
    patient(json!({"overload": {"react": true}}))
}

fn total_cut(kind: u32, sequence: u64) -> [Avp; 2] {
    [features(0x11, Some(HSS1)), olr(kind, sequence, 600, &[loss(100), avp(SOURCE_ID, HSS1)])]
}

#[track_caller]
fn await_result_for_all(clients: &mut [Link], result: u32) {
    for client in clients {
        eventually(&format!("{} to get {result}", client.host), || {
            (results(&client.ask_airs(10, 10)) == [(result, 10)].into()).then_some(())
        });
    }
}

/// HSS1 asks for no traffic under Origin-State-Id 7, and then reconnects with `state_id` and no report.
fn cut_and_reconnect(workers: usize, servers: &[Server], kind: u32, state_id: u32) -> (Router, Vec<Link>) {
    servers[0].set_state_id(7);
    servers[0].attach(total_cut(kind, 100));
    let router = Router::before(workers, servers, reacting());
    let mut clients = router.clients(3);
    await_result_for_all(&mut clients, 5012);
    servers[0].set_state_id(state_id);
    servers[0].attach([]);
    servers[0].drop_connection();
    router.await_open(HSS1, 2);
    (router, clients)
}

fn a_higher_origin_state_id_in_a_cea_ends_the_peers_overload_reports(workers: usize) {
    for kind in [HOST_REPORT, PEER_REPORT] {
        let servers = hsses(1);
        let (_router, mut clients) = cut_and_reconnect(workers, &servers, kind, 8);
        await_result_for_all(&mut clients, 2001);
        // Its sequence numbers start again.
        servers[0].attach(total_cut(kind, 1));
        await_result_for_all(&mut clients, 5012);
    }
}

fn a_higher_origin_state_id_in_a_cer_ends_them_too(workers: usize) {
    let router = Router::start(workers, merged(Router::pool_of([json!({"host": HSS1})]), reacting()));
    let connect = |state_id| {
        let mut hss = Link::connect(router.address, HSS1);
        assert_eq!(hss.ask(&Message::cer(HSS1, &[S6A]).with(number(ORIGIN_STATE_ID, state_id))).result(), 2001);
        hss
    };
    let mut hss = connect(7);
    let mut mme = router.client(MME);
    roaming::pass(&mut mme, &mut hss, &Message::air(MME), |answer| answer.with_all(total_cut(HOST_REPORT, 100)));
    assert_eq!(mme.ask_air().outcome(), by(5012, DRA));
    hss.reset();
    eventually("the loss to be seen", || (router.metric("connection_failures_total{}") > 0.0).then_some(()));

    let mut hss = connect(8);
    eventually("a request to reach it", || {
        mme.send_air();
        hss.take_queued().pop()
    });
}

fn a_reconnection_with_the_same_origin_state_id_does_not(workers: usize) {
    let servers = hsses(1);
    let (_router, mut clients) = cut_and_reconnect(workers, &servers, HOST_REPORT, 7);
    servers[0].take_requests();
    // Long enough for an ended report to have let some through.
    std::thread::sleep(std::time::Duration::from_millis(200));
    await_result_for_all(&mut clients, 5012);
    assert_eq!(take_count(&servers), 0);
}

fn a_request_for_a_member_that_is_down_goes_to_no_other_whatever_the_routes_priority(workers: usize) {
    let members = [GONE, MME];
    let cases = [
        (json!({"match": {"destination_host": members}, "pool": "pool"}), CLR),
        (json!({"priority": 5, "pool": "pool"}), CLR),
        (json!({"priority": 5, "pool": "pool"}), AIR),
    ];
    for (route, command) in cases {
        let pool = Router::pool_of(members.map(|host| json!({"host": host})));
        let router = Router::start(workers, patient(merged(pool, json!({"routes": [route]}))));
        let mut sibling = [router.client(MME)];
        assert_undeliverable(&mut router.client(HSS1), &Message { command, ..clr(GONE) }, &mut sibling);
    }
}

fn a_request_for_an_absent_client_of_another_realm_goes_to_no_server(workers: usize) {
    let accept = json!({"accept": [{"host": "*.example.net"}, {"host": "*.other.net"}]});
    let pool = Router::pool_of([HSS1, HSS2].map(|host| json!({"host": host})));
    let router = Router::start(workers, patient(merged(pool, accept)));
    let mut members = [HSS1, HSS2].map(|host| router.client(host));

    let from_outside_the_pool = clr("mme.other.net").set(DESTINATION_REALM, "other.net").set(ORIGIN_HOST, HSS3);
    assert_undeliverable(&mut router.client(HSS3), &from_outside_the_pool, &mut members);

    let from_a_blade = clr("mme.epc.net").set(DESTINATION_REALM, "epc.net").set(ORIGIN_HOST, "blade.example.net");
    let [mut sender, sibling] = members;
    assert_undeliverable(&mut sender, &from_a_blade, &mut [sibling]);
}

fn with_no_routes_a_request_for_an_absent_client_of_another_realm_goes_to_no_other_client(workers: usize) {
    for peers in [json!([{"host": "mme2.epc.net"}]), json!([])] {
        let router = Router::start(workers, patient(json!({"peers": peers})));
        let mut sibling = [router.client("mme2.epc.net")];
        let request = clr("mme1.epc.net").set(DESTINATION_REALM, "epc.net");
        assert_undeliverable(&mut router.client(HSS1), &request, &mut sibling);
    }
}

fn an_outside_peers_request_for_a_client_that_has_left_goes_to_no_server(workers: usize) {
    let with_edge = merged(roaming::edge(json!({})), json!({"accept": [{"host": "*.example.net"}]}));
    for changes in [with_edge.clone(), merged(with_edge, json!({"edge": null}))] {
        let router = Router::start(workers, patient(changes));
        let mut hub = Link::open(router.address, &PARTNER.host("dea"), &[RELAY]);
        let mut bystanders = [HOME.host("hss"), HOME.host("other")].map(|host| router.client(&host));
        let mut mme = router.client(MME);
        let (_, answer) = roaming::pass(&mut hub, &mut mme, &PARTNER.tells(CLR, &HOME, MME), |answer| answer);
        assert_eq!(answer.result(), 2001);
        leave(mme, &router);
        for command in [CLR, IDR] {
            assert_undeliverable(&mut hub, &PARTNER.tells(command, &HOME, MME), &mut bystanders);
        }
    }
}

fn with_no_routes_a_drained_servers_requests_go_to_no_client(workers: usize) {
    let servers = hsses(1);
    let router = start_without_routes(workers, &servers, json!([servers[0].peer()]));
    let mut mme = router.client(MME);
    let mut siblings = router.clients(2);
    assert!(router.ctl(&["drain", HSS1]).status.success());
    for _ in 0..4 {
        assert_undeliverable(&mut mme, &Message::air(MME), &mut siblings);
    }
}

fn a_request_for_a_partners_client_goes_to_an_outside_hub_that_does_not_announce_relay(workers: usize) {
    let hub = PARTNER.host("dea");
    let with_routes = merged(roaming::edge(json!({})), json!({"edge": null}));
    let without_routes = json!({"peers": [{"host": hub, "trusted": false}]});
    let ours_and_theirs = json!([{"host": "*.example.net"}, {"host": "*.partner.org"}]);
    for changes in [with_routes, without_routes] {
        for accept in [&json!([{"host": "*"}]), &ours_and_theirs] {
            let router = Router::start(workers, patient(merged(changes.clone(), json!({"accept": accept}))));
            let mut hub = router.client(&hub);
            let mut hss = router.client(&HOME.host("hss"));
            let request = HOME.tells(CLR, &PARTNER, &PARTNER.host("mme"));
            let (_, answer) = roaming::pass(&mut hss, &mut hub, &request, |answer| answer);
            assert_eq!(answer.outcome(), by(2001, &hub.host));
        }
    }
}

fn a_route_on_destination_host_leads_to_a_proxy_that_does_not_announce_relay(workers: usize) {
    let proxy = [Server::start("proxy.example.net")];
    let changes = json!({
        "accept": [{"host": "*.example.net"}],
        "routes": [{"match": {"destination_host": "*.mme.example.net"}, "pool": "pool"}],
    });
    let router = Router::before(workers, &proxy, patient(changes));
    assert_eq!(router.client(HSS1).ask(&clr("one.mme.example.net")).outcome(), by(2001, &proxy[0].host));
}
