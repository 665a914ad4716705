//! An edge with one carrier's link and any number of partners on it, all of them busy.

use std::time::Duration;

use ringroad::benchmark::{Node, Socket};
use ringroad::{AvpId, Config, Message};
use serde_json::{Value, json};

use super::messages::{self, HOME_PLMN_ID, HOME_REALM, SUCCESS};
use super::workload::{REQUESTS_PER_ROUND, connect};

const CARRIER: &str = "dra.carrier.example";
const HSS: &str = "hss.example.net";
const MME: &str = "mme.example.net";
const HALF_ROUND: Duration = Duration::from_millis(5);
/// No request is refused for it, but each is counted against it.
const RATE: u32 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    /// The partners' MMEs ask about our subscribers.
    In,
    /// Our MME asks about their subscribers, and gives our own realm.
    Out,
}

pub struct Workload {
    direction: Direction,
    partners: usize,
    node: Node,
    client: Socket,
    server: Socket,
    requests: usize,
}

impl Direction {
    pub const ALL: [Direction; 2] = [Direction::In, Direction::Out];

    pub fn name(self) -> &'static str {
        if self == Direction::In { "in" } else { "out" }
    }
}

impl Workload {
    pub fn connect(direction: Direction, partners: usize) -> Workload {
        let mut node = Node::new(config(partners), 1);
        let [carrier, hss, mme] = [CARRIER, HSS, MME].map(|host| connect(&mut node, host));
        let (client, server) = if direction == Direction::In { (carrier, hss) } else { (mme, carrier) };
        Workload { direction, partners, node, client, server, requests: 0 }
    }

    pub fn warm_up(&mut self, rounds: usize) {
        for _ in 0..rounds {
            self.run_round();
        }
    }

    /// The benchmark gives callgrind this function's name, to leave out all that comes before.
    #[inline(never)]
    pub fn measured_rounds(&mut self, rounds: usize) {
        for _ in 0..rounds {
            self.run_round();
        }
        assert!(self.requests >= self.partners, "a partner has had no request");
    }

    fn run_round(&mut self) {
        for id in self.requests..self.requests + REQUESTS_PER_ROUND {
            self.node.write(self.client, &messages::numbered(&self.request(id), id as u32));
        }
        self.requests += REQUESTS_PER_ROUND;
        self.node.run(HALF_ROUND);
        for relayed in messages::split(&self.node.read(self.server)) {
            let mut server = HSS.to_owned();
            if self.direction == Direction::Out {
                let realm = realm(self.partner_of(messages::end_to_end(&relayed) as usize));
                assert_eq!(relayed.text(AvpId::DESTINATION_REALM), Some(&*realm));
                assert_ne!(relayed.text(AvpId::ORIGIN_HOST), Some(MME));
                server = format!("hss.{realm}");
            }
            self.node.write(self.server, &messages::answer(&relayed, &server, None));
        }
        self.node.run(HALF_ROUND);
        let answers = messages::split(&self.node.read(self.client));
        let successes = answers.iter().filter(|answer| answer.result_code() == Some(SUCCESS)).count();
        assert_eq!(successes, REQUESTS_PER_ROUND, "{:?}", answers.first());
    }

    fn request(&self, id: usize) -> Message {
        let partner = self.partner_of(id);
        if self.direction == Direction::In {
            return messages::air(&format!("mme.{}", realm(partner)), id, plmn_id(partner));
        }
        let mut air = messages::air(MME, id, HOME_PLMN_ID);
        air.set(AvpId::USER_NAME, format!("{}{:010}", plmn(partner), id % 1_000_000));
        air
    }

    /// Neighbouring requests are of partners that lie far apart.
    fn partner_of(&self, id: usize) -> usize {
        id * 7919 % self.partners
    }
}

fn config(partners: usize) -> Config {
    let folder = tempfile::tempdir().unwrap();
    let key_file = folder.path().join("hiding.keys");
    std::fs::write(&key_file, "7".repeat(64)).unwrap();
    let limit = json!({"in": RATE, "out": RATE});
    let partner =
        |number| json!({"id": format!("p{number}"), "plmns": plmn(number), "pool": "carrier", "rate_limit": limit});
    let location = json!({"command": "IDR", "avp": {"name": "IDR-Flags", "bits_any": 24}});
    let document = json!({
        "node": {"host": "dra.example.net", "realm": HOME_REALM},
        "listen": [{"address": "127.0.0.1:3868"}],
        "timers": {"answer": "200ms"},
        "peers": [{"host": CARRIER, "trusted": false, "rate_limit": limit}, {"host": HSS}, {"host": MME}],
        "pools": [{"id": "carrier", "peers": [CARRIER]}, {"id": "hss", "peers": [HSS]}],
        "routes": [{"match": {"destination_realm": HOME_REALM}, "pool": "hss"}],
        "edge": {
            "home": {"realms": HOME_REALM, "plmns": "001-01"},
            "partners": (0..partners).map(partner).collect::<Value>(),
            "screening": {"rules": [{"id": "location", "match": location, "action": "log"}]},
            "hide": {"key_file": key_file},
        },
    });
    Config::parse(document.to_string()).unwrap_or_else(|error| panic!("{error}"))
}

/// Five digits.
fn plmn(partner: usize) -> String {
    format!("{}{:02}", 200 + partner / 10, 10 + partner % 10)
}

fn realm(partner: usize) -> String {
    let plmn = plmn(partner);
    format!("epc.mnc0{}.mcc{}.3gppnetwork.org", &plmn[3..], &plmn[..3])
}

/// TS 29.272 §7.3.9.
fn plmn_id(partner: usize) -> [u8; 3] {
    let digits = Vec::from_iter(plmn(partner).bytes().map(|digit| digit - b'0'));
    [digits[1] << 4 | digits[0], 0xf0 | digits[2], digits[4] << 4 | digits[3]]
}
