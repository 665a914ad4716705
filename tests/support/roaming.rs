//! Two operators and a third beside them, as seen from the first.

use serde_json::{Value, json};

use super::*;

pub struct Operator {
    pub realm: &'static str,
    pub plmn: &'static str,
    pub plmn_id: [u8; 3],
    pub imsi: &'static str,
}

pub const HOME: Operator =
    Operator { realm: REALM, plmn: "001-01", plmn_id: [0x00, 0xf1, 0x10], imsi: "001010123456789" };
pub const PARTNER: Operator =
    Operator { realm: "partner.org", plmn: "310-410", plmn_id: [0x13, 0x00, 0x14], imsi: "310410123456789" };
pub const THIRD: Operator =
    Operator { realm: "third.org", plmn: "234-15", plmn_id: [0x32, 0xf4, 0x51], imsi: "234150123456789" };

impl Operator {
    pub fn host(&self, label: &str) -> String {
        format!("{label}.{}", self.realm)
    }

    pub fn visited(&self) -> Avp {
        avp(VISITED_PLMN_ID, self.plmn_id).of_3gpp()
    }

    /// Its entry in `edge.partners`.
    pub fn partner(&self) -> Value {
        json!({"id": self.realm, "realms": self.realm, "plmns": self.plmn, "via": self.host("dea")})
    }

    /// Its entry for `behind_hub`.
    pub fn on_hub(&self, changes: Value) -> Value {
        merged(json!({"id": self.realm, "realms": self.realm, "plmns": self.plmn, "pool": "hub"}), changes)
    }

    pub fn home(&self) -> Value {
        json!({"realms": self.realm, "plmns": self.plmn})
    }

    /// What its MME asks about a subscriber of `owner`.
    pub fn asks(&self, command: u32, owner: &Operator) -> Message {
        let request = Message { command, ..Message::air(&self.host("mme")) };
        request.set(DESTINATION_REALM, owner.realm).set(USER_NAME, owner.imsi).with(self.visited())
    }

    /// What its HSS tells `mme` about one of its own subscribers.
    pub fn tells(&self, command: u32, visited: &Operator, mme: &str) -> Message {
        let request = Message { command, ..Message::air(&self.host("hss")) };
        request.set(DESTINATION_REALM, visited.realm).set(USER_NAME, self.imsi).with(avp(DESTINATION_HOST, mme))
    }
}

/// The home operator's edge. Its peers connect to it: `hss`, and the other operators' `dea`.
pub fn edge(changes: Value) -> Value {
    let (hss, outside) = (HOME.host("hss"), [PARTNER, THIRD].map(|operator| operator.host("dea")));
    json!({
        "peers": [{"host": hss}, {"host": outside[0], "trusted": false}, {"host": outside[1], "trusted": false}],
        "pools": [{"id": "hss", "peers": [hss]}, {"id": "partner", "peers": [outside[0]]}, {"id": "third", "peers": [outside[1]]}],
        "routes": [
            {"match": {"destination_realm": PARTNER.realm}, "pool": "partner"},
            {"match": {"destination_realm": THIRD.realm}, "pool": "third"},
            {"pool": "hss"},
        ],
        "edge": merged(json!({"home": HOME.home(), "partners": [PARTNER.partner(), THIRD.partner()]}), changes),
    })
}

pub const HUB: &str = "dra.hub.example";
pub const MATE: &str = "mate.example.net";

/// The home operator's edge, with both partners behind `HUB`. It needs no route for them.
pub fn behind_hub(changes: Value) -> Value {
    let hss = HOME.host("hss");
    json!({
        "peers": [{"host": hss}, {"host": HUB, "trusted": false}],
        "pools": [{"id": "hss", "peers": [hss]}, {"id": "hub", "peers": [HUB]}],
        "routes": [{"pool": "hss"}],
        "edge": merged(json!({"home": HOME.home(), "partners": [PARTNER.on_hub(json!({})), THIRD.on_hub(json!({}))]}), changes),
    })
}

/// Two nodes made from `behind_hub`, each the other's standby in both pools. The first dials the second, which is `MATE`.
pub fn start_pair(workers: usize, node: &Value) -> [Router; 2] {
    let start = |own: &str, mate: Value| {
        let mut node = merged(node.clone(), json!({"node": {"host": own}}));
        for pool in node["pools"].as_array_mut().unwrap() {
            pool["peers"].as_array_mut().unwrap().push(json!({"host": mate["host"], "tier": 1}));
        }
        node["peers"].as_array_mut().unwrap().push(mate);
        Router::start(workers, node)
    };
    let second = start(MATE, json!({"host": DRA}));
    let first = start(DRA, json!({"host": MATE, "connect": second.address}));
    first.await_open(MATE, 1);
    second.await_open(DRA, 1);
    [first, second]
}

/// The key `hide` of `edge`, with a key made of each of these bytes.
pub fn hide(folder: &tempfile::TempDir, keys: &[u8]) -> Value {
    let file = folder.path().join(format!("{keys:?}.keys"));
    std::fs::write(&file, keys.iter().map(|byte| format!("{byte:02X}").repeat(32) + "\r\n").collect::<String>())
        .unwrap();
    json!({"hide": {"key_file": file}})
}

/// Makes an answer come from `host`, as one does that a carrier relays.
pub fn signed_by(host: String) -> impl Fn(Message) -> Message {
    move |answer| answer.without(ORIGIN_HOST).without(ORIGIN_REALM).with_all(origin(&host))
}

/// Sends `request` from one link, and returns it as it comes out of another, and its answer as that comes back.
#[track_caller]
pub fn pass(
    from: &mut Link,
    to: &mut Link,
    request: &Message,
    answer: impl FnOnce(Message) -> Message,
) -> (Message, Message) {
    from.send(request);
    let relayed = to.receive();
    to.send(&answer(relayed.answer(&to.host, 2001)));
    (relayed, from.answer_to(request))
}
