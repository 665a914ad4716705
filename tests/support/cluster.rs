//! A Redis Cluster of three primaries, each with a replica.

use serde_json::{Value, json};

use super::*;

pub struct Cluster {
    pub nodes: Vec<Redis>,
}

impl Cluster {
    /// `settings` are further lines of each node's configuration.
    pub fn start(settings: &str) -> Cluster {
        let start = |_| {
            let own = "cluster-enabled yes\ncluster-node-timeout 1500\nrepl-diskless-sync-delay 0";
            Redis::start(&format!("{own}\ncluster-port {}\n{settings}", free_address().port()))
        };
        let nodes = Vec::from_iter((0..6).map(start));
        let (primaries, replicas) = nodes.split_at(3);
        for (node, slots) in primaries.iter().zip([["0", "5460"], ["5461", "10922"], ["10923", "16383"]]) {
            node.ask(&["CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1]]);
        }
        for (epoch, node) in (1..).zip(&nodes) {
            node.ask(&["CLUSTER", "SET-CONFIG-EPOCH", &format!("{epoch}")]);
        }
        for (position, node) in nodes.iter().enumerate() {
            let bus = node.ask(&["CONFIG", "GET", "cluster-port"]);
            let meet = ["CLUSTER", "MEET", "127.0.0.1", &node.address.port().to_string(), bus.lines().nth(1).unwrap()];
            nodes[..position].iter().for_each(|other| drop(other.ask(&meet)));
        }
        for (replica, primary) in replicas.iter().zip(primaries) {
            let follow = || replica.ask(&["CLUSTER", "REPLICATE", &id_of(primary)]);
            eventually("a replica to follow", || follow().starts_with("OK").then_some(()));
        }
        let is_ready = |node: &Redis| {
            node.ask(&["CLUSTER", "INFO"]).contains("cluster_state:ok")
                && node.ask(&["CLUSTER", "NODES"]).matches("slave").count() == 3
                && !node.ask(&["INFO", "replication"]).contains("master_link_status:down")
        };
        eventually("the cluster to form", || nodes.iter().all(is_ready).then_some(()));
        Cluster { nodes }
    }

    /// The key `bindings`. It names only the first two nodes.
    pub fn bindings(&self) -> Value {
        json!({"store": self.nodes[0].url(), "cluster": [self.nodes[1].url()]})
    }

    /// The node that they leave then answers ASK for each.
    pub fn move_keys_but_not_their_slots(&self, from: usize, to: usize) {
        let (source, target) = (&self.nodes[from], &self.nodes[to]);
        for key in source.ask(&["KEYS", "*"]).lines() {
            let slot = source.ask(&["CLUSTER", "KEYSLOT", key]);
            target.ask(&["CLUSTER", "SETSLOT", slot.trim(), "IMPORTING", &id_of(source)]);
            source.ask(&["CLUSTER", "SETSLOT", slot.trim(), "MIGRATING", &id_of(target)]);
            let moved = source.ask(&["MIGRATE", "127.0.0.1", &target.address.port().to_string(), key, "0", "5000"]);
            assert_eq!(moved.trim(), "OK");
        }
    }

    /// Moves that many slots, with their keys, from one of the first three nodes to another.
    pub fn reshard(&self, from: usize, to: usize, slots: usize) {
        let [from_id, to_id] = [from, to].map(|node| id_of(&self.nodes[node]));
        let (address, slots) = (self.nodes[from].address.to_string(), slots.to_string());
        let plan = ["--cluster-from", &from_id, "--cluster-to", &to_id, "--cluster-slots", &slots, "--cluster-yes"];
        let told = self.nodes[from].ask(&[&["--cluster", "reshard", &address][..], &plan].concat());
        assert!(told.contains("Moving slot") && !told.contains("ERR"), "{}", told.lines().last().unwrap_or_default());
    }
}

fn id_of(node: &Redis) -> String {
    node.ask(&["CLUSTER", "MYID"]).trim().into()
}
