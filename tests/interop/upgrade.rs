//! A pair on Redis, of which one node still runs release 574c544.

use crate::policy::*;
use crate::roaming::*;
use crate::*;

fn start_released(changes: Value) -> Router {
    let program = std::env::var("RINGROAD_RELEASED").expect("the released binary; scripts/interop builds it");
    Router::spawn(Command::new(program).args(["run", "--config", "-"]), &Router::configuration(1, changes).to_string())
}

#[test]
#[ignore = "needs redis-server and the released binary"]
fn the_released_nodes_sessions_are_found_kept_up_and_ended() {
    let (redis, servers) = (Redis::start(""), pcrfs());
    let changes = binding(json!({"store": redis.url(), "when_down": "refuse", "timeout": "10s"}));
    let released = start_released(merged(Router::pool_of(servers.iter().map(Server::peer)), changes.clone()));
    servers.iter().for_each(|server| released.await_open(&server.host, 1));
    let upgraded = Router::before(2, &servers, changes);
    await_store(&upgraded, true);
    let [mut old, mut new] = [&released, &upgraded].map(gateway);

    let bound = open_sessions(&mut old, 0..9);
    let dual_stack = fate(&mut old, &ccr(1, "v6", &[imsi(20), ipv6(56, "2001:db8:0:100::")]));
    let ocs = fate(&mut old, &ccr(1, "domain", &[ipv4(21), ip_domain("east")]));
    let call = aar(&[ipv4(1)]);
    assert_eq!(fate(&mut old, &call), bound[1]);

    assert_eq!(find_sessions(&mut new, 0..9), bound);
    for given in [vec![imsi(2)], vec![imsi(2), apn("ims")], vec![msisdn(2)]] {
        assert_eq!(fate(&mut new, &aar(&given)), bound[2], "{given:?}");
    }
    assert_eq!(fate(&mut new, &aar(&[ipv6(128, "2001:db8:0:1ff::7")])), dual_stack);
    assert_eq!(fate(&mut new, &aar(&[ipv4(21), ip_domain("east")])), ocs);
    assert_eq!(fate(&mut new, &aar(&[ipv4(1), imsi(99)])), "5065");
    assert_eq!(fate(&mut new, &policy_request(RX, STR, &call.text(SESSION_ID), &[])), bound[1]);
    assert_eq!(fate(&mut new, &ccr(1, "web", &[imsi(5), apn("web"), ipv4(30)])), bound[5]);

    // What the upgraded node does to those sessions, the released one sees.
    assert_eq!([fate(&mut new, &ccr(2, "3", &[ipv4(40)])), fate(&mut old, &aar(&[ipv4(40)]))], [&*bound[3]; 2]);
    assert_eq!(fate(&mut new, &ccr(3, "4", &[])), bound[4]);
    assert_eq!(fate(&mut new, &ccr(1, "again", &[imsi(6), apn("ims"), ipv4(41)])), bound[6]);
    assert!(upgraded.ctl(&["binding", "--delete", "--session-id", "7"]).status.success());
    for link in [&mut old, &mut new] {
        assert_eq!([3, 4, 6, 7].map(|n| fate(link, &aar(&[ipv4(n)]))), ["5065"; 4]);
    }

    // A session that the upgraded node has opened is known to that node alone.
    assert_eq!([fate(&mut new, &aar(&[ipv4(41)])), fate(&mut old, &aar(&[ipv4(41)]))], [&bound[6], "5065"]);
}

#[test]
#[ignore = "needs redis-server and the released binary"]
fn each_release_goes_by_the_others_registrations() {
    for is_released_first in [true, false] {
        let redis = Redis::start("");
        let changes = enforcing(json!({"store": redis.url(), "timeout": "10s"}));
        let mut nodes = [start_released(changes.clone()), Router::start(1, changes)];
        nodes.rotate_left(usize::from(!is_released_first));
        let [(mut hss, mut partner), (mut other_hss, mut other_partner)] =
            nodes.each_ref().map(|node| (node.client(&HOME.host("hss")), node.client(&PARTNER.host("dea"))));
        let purge = PARTNER.asks(PUR, &HOME);
        assert_eq!(other_partner.ask(&purge).result(), 4001);
        pass(&mut partner, &mut hss, &PARTNER.asks(ULR, &HOME), |answer| answer);
        assert_eq!(pass(&mut other_partner, &mut other_hss, &purge, |answer| answer).1.result(), 2001);
    }
}
