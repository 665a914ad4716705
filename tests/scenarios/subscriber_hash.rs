//! `subscriber_hash` keeps all of a subscriber's sessions on one member.

use std::collections::BTreeSet;

use crate::pools::*;
use crate::*;

scenarios! {
    a_users_uar_and_mar_reach_one_member_from_any_client,
    each_kind_of_identity_is_hashed_and_the_imsi_comes_first,
    nodes_agree_and_a_lost_member_moves_only_its_own_subscribers,
    requests_that_name_no_subscriber_are_still_spread,
}

const CX: u32 = 16_777_216;
const UAR: u32 = 300;
const LIR: u32 = 302;
const MAR: u32 = 303;
const PUBLIC_IDENTITY: u32 = 601;
const IMS_DOMAIN: &str = "ims.mnc001.mcc001.3gppnetwork.org";
const USERS: usize = 60;

fn cx_servers() -> Vec<Server> {
    [HSS1, HSS2, HSS3].map(|host| Server::serving(host, &[CX, S6A])).into()
}

fn start(workers: usize, servers: &[Server]) -> Router {
    let hosts = Vec::from_iter(servers.iter().map(|server| &server.host));
    let pools = json!([{"id": "pool", "balance": "subscriber_hash", "peers": hosts}]);
    Router::before(workers, servers, patient(json!({"pools": pools})))
}

fn imsi(user: usize) -> String {
    format!("00101{user:010}")
}

fn public_identity(uri: String) -> Avp {
    avp(PUBLIC_IDENTITY, uri).of_3gpp()
}

/// Who serves each user's request, which is in a new session and has only these identities.
#[track_caller]
fn members(client: &mut Link, command: u32, identities: impl Fn(usize) -> Vec<Avp>) -> Vec<String> {
    let application = if command == AIR { S6A } else { CX };
    let request = |user| Message { application, command, ..client.air() }.without(USER_NAME).with_all(identities(user));
    let requests = Vec::from_iter((0..USERS).map(request));
    let answers = client.ask_all(&requests);
    assert_all_served(&answers);
    answers.iter().map(|answer| answer.text(ORIGIN_HOST)).collect()
}

#[track_caller]
fn assert_all_are_used(members: &[String]) {
    assert_eq!(BTreeSet::from_iter(members).len(), 3, "{members:?}");
}

fn a_users_uar_and_mar_reach_one_member_from_any_client(workers: usize) {
    let servers = cx_servers();
    let router = start(workers, &servers);
    let [mut icscf, mut scscf] =
        ["icscf.example.net", "scscf.example.net"].map(|host| Link::open(router.address, host, &[CX]));
    let identities = |user| {
        let private = format!("{}@{IMS_DOMAIN}", imsi(user));
        vec![avp(USER_NAME, &private), public_identity(format!("sip:{private}"))]
    };
    let chosen = members(&mut icscf, UAR, identities);
    assert_all_are_used(&chosen);
    assert_eq!(members(&mut scscf, MAR, identities), chosen);
    assert_eq!(members(&mut router.client(MME), AIR, |user| vec![avp(USER_NAME, imsi(user))]), chosen);
}

fn each_kind_of_identity_is_hashed_and_the_imsi_comes_first(workers: usize) {
    let servers = cx_servers();
    let router = start(workers, &servers);
    let mut client = Link::open(router.address, "cscf.example.net", &[CX]);
    // From the strongest to the weakest.
    let kinds: [fn(usize) -> Avp; 4] = [
        |user| subscription_id(1, &imsi(user)),
        |user| subscription_id(0, &format!("1555010{user:04}")),
        |user| public_identity(format!("sip:user{user}@{IMS_DOMAIN}")),
        |user| avp(USER_NAME, format!("private{user}@{IMS_DOMAIN}")),
    ];
    for (rank, kind) in kinds.iter().enumerate() {
        let alone = members(&mut client, LIR, |user| vec![kind(user)]);
        assert_all_are_used(&alone);
        let with_weaker = |user| kinds[rank..].iter().rev().map(|kind| kind(user)).collect();
        assert_eq!(members(&mut client, LIR, with_weaker), alone, "kind {rank}");
    }
}

fn nodes_agree_and_a_lost_member_moves_only_its_own_subscribers(workers: usize) {
    let mut servers = cx_servers();
    let by_imsi = |user| vec![avp(USER_NAME, imsi(user))];
    let router = start(workers, &servers);
    let mut mme = router.client(MME);
    let before = members(&mut mme, AIR, by_imsi);
    servers.reverse();
    assert_eq!(members(&mut start(1, &servers).client(MME), AIR, by_imsi), before);

    servers.retain(|server| server.host != HSS2);
    for (old, new) in before.iter().zip(members(&mut mme, AIR, by_imsi)) {
        assert_eq!(*old == new, old != HSS2, "from {old} to {new}");
    }
}

fn requests_that_name_no_subscriber_are_still_spread(workers: usize) {
    let servers = cx_servers();
    let router = start(workers, &servers);
    assert_all_are_used(&members(&mut router.client(MME), AIR, |_| Vec::new()));
}
