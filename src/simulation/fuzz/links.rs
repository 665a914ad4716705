//! The targets that feed a running router's links.
//!
//! An input is a script. Each step is a byte of options, two bytes of length, and that many to send.

use std::io::Write;
use std::sync::LazyLock;
use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::control::Config;
use crate::relay::Census;
use crate::simulation::messages::{self, REALM};
use crate::simulation::network::Network;
use crate::simulation::node::Node;
use crate::time::Time;
use crate::traffic::Cut;
use crate::traffic::doic::{self, Features};
use crate::wire::codes::{application, avp, command, result, tgpp};
use crate::wire::{Answer, Avps, Builder, Frame, Framer, HEADER_BYTES, Header, flags, write_answer};

/// The options' two lowest bits choose one. At the edge, the last is outside.
const HOSTS: [&str; 4] = ["mme.example.net", "hss.example.net", "pcrf.example.net", "dea.partner.org"];
const OUTSIDE: usize = 3;
/// Gives the bytes the right length in their header.
const MEND_LENGTH: u8 = 4;
/// Sends them on the link that was last sent a request, with that request's identifiers.
const REPLY: u8 = 8;
const PAUSE: u8 = 16;

pub fn inside(script: &[u8]) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| Config::parse(document(None).to_string()).unwrap());
    Rig::new(&CONFIG).play(script);
}

pub fn at_the_edge(script: &[u8]) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        let mut keys = tempfile::NamedTempFile::new().unwrap();
        keys.write_all(&[b'7'; 64]).unwrap();
        Config::parse(document(Some(json!({"key_file": keys.path(), "pseudonyms_per_host": 2}))).to_string()).unwrap()
    });
    Rig::new(&CONFIG).play(script);
}

/// With `hide`, it is an edge that rewrites.
pub fn document(hide: Option<Value>) -> Value {
    let mut document = json!({
        "node": {"host": "dra.example.net", "realm": REALM},
        "peers": HOSTS.map(|host| json!({"host": host})),
        "pools": [{"id": "home", "peers": HOSTS[1..3], "balance": "load"}, {"id": "away", "peers": HOSTS[3..]}],
        "routes": [
            {"match": {"destination_realm": "partner.org"}, "pool": "away"},
            {"match": {"destination_realm": "*.org", "imsi_prefix": "234"}, "redirect": {"hosts": ["aaa://hss.example.net"]}},
            {"match": {"application": ["Gx", "Rx"]}, "pool": "home", "bind": true},
            {"pool": "home", "decorated_nai": true, "retry_on_timeout": true},
        ],
        "overload": {"react": true},
        "limits": {"message_bytes": 1500},
    });
    let Some(hide) = hide else { return document };
    let requests = json!([
        {"set": "Terminal-Information/IMEI", "value": "1"}, {"add": "RAT-Type", "value": "EUTRAN"},
        {"remove": "Subscription-Id/Subscription-Id-Type"}, {"copy": "User-Name", "to": "Called-Station-Id"},
        {"replace": "User-Name", "find": "@Example", "with": "@other"},
    ]);
    let answers =
        json!([{"map_result": 5030, "to": "experimental_5001"}, {"map_result": "experimental_5004", "to": 3002}]);
    document["peers"][OUTSIDE] =
        json!({"host": HOSTS[OUTSIDE], "trusted": false, "rewrite": {"requests_out": requests, "answers_in": answers}});
    document["routes"][3]["rewrite"] = json!([{"set": "Destination-Realm", "derive": "epc_realm"}]);
    document["routes"][3]["rewrite_answers"] = answers;
    document["edge"] = json!({
        "home": {"plmns": "001-01"}, "hide": hide, "screening": {"checks": {"visited_plmn": "log", "registered_mme": 5003}},
        "partners": [{"id": "partner", "realms": "partner.org", "plmns": "310-410", "via": HOSTS[OUTSIDE]}],
    });
    document
}

struct Rig {
    node: Node,
    network: Network,
    now: Time,
    rng: Rng,
    hides: bool,
    last_request: Option<(usize, Header)>,
}

impl Rig {
    fn new(config: &Config) -> Rig {
        let (mut rng, network) = (Rng::with_seed(0), Network { window: usize::MAX, ..Network::default() });
        let (node, hides) = (Node::new(config.clone(), 1, 64, &mut rng), config.document.edge.is_some());
        let mut rig = Rig { node, network, now: Time::START, rng, hides, last_request: None };
        for host in HOSTS {
            let (connection, mut cer) = (rig.network.connect(), Vec::new());
            messages::capabilities(&mut cer, &messages::origin(host), None);
            rig.network.lobby.push_back((connection, cer));
            rig.settle();
        }
        rig
    }

    fn play(mut self, mut script: &[u8]) {
        while let Some((&[options, high, low], rest)) = script.split_first_chunk() {
            let (bytes, rest) = rest.split_at(usize::from(u16::from_be_bytes([high, low])).min(rest.len()));
            let reply = self.last_request.filter(|_| options & REPLY != 0);
            let out =
                &mut self.network.connections[reply.map_or(usize::from(options & 3), |(link, _)| link)].inward.bytes;
            match Header::read(bytes).filter(|_| options & MEND_LENGTH != 0) {
                Some(header) => {
                    let Header { hop_by_hop, end_to_end, .. } = reply.map_or(header, |(_, request)| request);
                    Builder::new(out, Header { hop_by_hop, end_to_end, ..header }).encoded(&bytes[HEADER_BYTES..]);
                }
                None => out.extend_from_slice(bytes),
            }
            (script, self.now) = (rest, self.now + Duration::from_millis(if options & PAUSE != 0 { 6000 } else { 1 }));
            self.settle();
        }
        for _ in 0..4 {
            self.now = self.now + Duration::from_secs(6);
            self.settle();
        }
        assert_eq!(self.node.workers[0].relay.census(), Census::default(), "something is left in a table");
    }

    fn settle(&mut self) {
        for _ in 0..1000 {
            self.node.control(self.now, &mut self.network);
            if !self.node.workers[0].is_woken(self.now, &self.network) {
                return;
            }
            let turn = self.node.workers[0].turn(self.now, Duration::from_secs(6), &mut self.network, &mut self.rng);
            turn.sent.iter().for_each(|(link, bytes)| self.inspect(*link, bytes));
        }
        panic!("the worker never comes to rest");
    }

    /// Whatever came in, only sound messages go out, and none tells the outside an inner name.
    fn inspect(&mut self, link: usize, mut bytes: &[u8]) {
        let mut framer = Framer::default();
        while !bytes.is_empty() {
            let frame = framer.next(&mut bytes, usize::MAX).unwrap().expect("a send holds whole messages");
            let avps = Result::<Vec<_>, _>::from_iter(Avps::of(frame.bytes())).expect("its AVPs can be walked");
            if frame.header().has(flags::REQUEST) {
                self.last_request = Some((link, frame.header()));
            } else {
                Answer::scan(frame).expect("it is a sound answer");
            }
            let names = [avp::ORIGIN_HOST, avp::ROUTE_RECORD, avp::ERROR_REPORTING_HOST];
            let mut names = avps.iter().filter(|avp| names.iter().any(|code| avp.is(*code)));
            let leak = names.find(|avp| HOSTS[..OUTSIDE].iter().any(|host| host.as_bytes() == avp.data));
            assert!(!(self.hides && link == OUTSIDE) || leak.is_none(), "{leak:?} leaves");
        }
    }
}

/// Each peer sends each request, and gets each answer to it.
pub fn scripts() -> Vec<Vec<u8>> {
    let step =
        |options: u8, bytes: &[u8]| [&[options | MEND_LENGTH][..], &(bytes.len() as u16).to_be_bytes(), bytes].concat();
    let mut scripts = Vec::new();
    for link in [0, OUTSIDE] {
        for (number, request) in requests(HOSTS[link]).iter().enumerate() {
            let (own, mut answer) = (messages::origin(HOSTS[if number % 2 == 0 { 1 } else { OUTSIDE }]), Vec::new());
            let code = [
                result::SUCCESS,
                result::SUCCESS,
                5030,
                result::REDIRECT_INDICATION,
                result::SUCCESS,
                result::REALM_REDIRECT_INDICATION,
            ];
            let mut builder = write_answer(&mut answer, Frame::new(request).unwrap(), &own, code[number % 6], "at hss");
            messages::report_load(&mut builder, &own, 9);
            messages::report_overload(&mut builder, &own, 1, [Cut::Loss(9), Cut::Rate(9)][number % 2]);
            messages::redirect_to(&mut builder, HOSTS[2], number as u32);
            builder.avp(avp::REDIRECT_REALM, REALM).avp(avp::ERROR_REPORTING_HOST, &own.host);
            builder.group(avp::FAILED_AVP, |failed| _ = failed.avp(avp::ROUTE_RECORD, HOSTS[0]));
            drop(builder);
            scripts.push([step(link as u8, request), step(REPLY, &answer), step(link as u8, request)].concat());
        }
    }
    scripts
}

pub fn requests(host: &str) -> Vec<Vec<u8>> {
    let (own, s6a) = (messages::origin(host), application::S6A);
    let other_realm = if own.realm.is(REALM.as_bytes()) { "partner.org" } else { REALM };
    let kinds = [
        (s6a, command::AUTHENTICATION_INFORMATION, REALM),
        (s6a, command::UPDATE_LOCATION, other_realm),
        (s6a, command::CANCEL_LOCATION, other_realm),
        (s6a, command::PURGE_UE, REALM),
        (application::GX, command::CREDIT_CONTROL, REALM),
        (application::RX, command::AA, REALM),
        (application::COMMON, command::DEVICE_WATCHDOG, REALM),
        (application::COMMON, command::DISCONNECT_PEER, REALM),
    ];
    let write = |(application, command, realm)| {
        let mut out = Vec::new();
        let mut request = messages::request(&mut out, &own, messages::header(application, command, 1), 1, realm);
        request
            .avp(tgpp::VISITED_PLMN_ID, [0x13, 0x00, 0x14])
            .u32(avp::DRMP, 3)
            .avp(avp::ROUTE_RECORD, "a.example.net");
        request.group(avp::PROXY_INFO, |info| _ = info.avp(280, host).avp(33, "state"));
        Features::new(doic::LOSS).write(&mut request, Some(&own.host), false);
        if application != s6a {
            request.u32(avp::CC_REQUEST_TYPE, 1).avp(avp::FRAMED_IP_ADDRESS, [10, 0, 0, 1]);
            request.avp(avp::FRAMED_IPV6_PREFIX, [0, 16, 0x20, 1]).avp(avp::CALLED_STATION_ID, "ims");
            request.group(avp::SUBSCRIPTION_ID, |id| {
                _ = id.u32(avp::SUBSCRIPTION_ID_TYPE, 0).avp(avp::SUBSCRIPTION_ID_DATA, "1555")
            });
        }
        drop(request);
        out
    };
    kinds.map(write).into()
}
