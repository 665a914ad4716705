//! Sends each command to the primary that has its key, and follows a cluster as it changes.
//!
//! The crate's own cluster client pipelines only within one slot, and tells nothing of a node's health. So this routes
//! over the crate's plain connections.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use redis::{Cmd, ServerError, Value};
use tokio::task::AbortHandle;

use super::failure::Failure;
use super::layout::{self, SLOTS, Shard};
use super::node::{Node, Patience, Trouble};
use super::settings::{Address, Redis};
use super::wording;
use crate::control::store::threads::spawn_task;

const MAX_REDIRECTS: usize = 5;
const LAYOUT_INTERVAL: Duration = Duration::from_secs(1);
/// While something is wrong, or slots are moving.
const URGENT_LAYOUT_INTERVAL: Duration = Duration::from_millis(100);
/// A node without slots is kept for this long after an ASK has led to it.
const SPARE_NODE_LIFE: Duration = Duration::from_secs(10);
/// Redis Cluster is meant for no more.
const MAX_NODES: usize = 1000;
const FOR_LAYOUT: Patience = Patience { deadline: None, for_silence: Duration::from_millis(250) };

pub struct Primaries {
    settings: Rc<Redis>,
    /// `None` for a cluster.
    single: Option<Rc<Node>>,
    by_slot: RefCell<Vec<Option<Rc<Node>>>>,
    members: RefCell<BTreeMap<Address, Member>>,
    /// Why some slots have no primary, if they have none.
    layout_problem: RefCell<Option<String>>,
    is_layout_outdated: Cell<bool>,
}

struct Member {
    node: Rc<Node>,
    task: AbortHandle,
    has_slots: bool,
    last_named: Instant,
}

/// What came of a command, if it was not a failure.
pub enum Outcome {
    Value(Value),
    NoScript,
}

impl Primaries {
    /// Returns once it has first tried to learn where the keys are.
    pub async fn start(settings: Redis) -> Rc<Primaries> {
        let settings = Rc::new(settings);
        let seeds = settings.cluster_nodes();
        let single = seeds.is_none().then(|| Node::new(None, probe_key(&settings, 0)));
        if let Some(node) = &single {
            spawn_task(node.clone().run(settings.clone()));
        }
        let primaries = Rc::new(Primaries {
            settings,
            single,
            by_slot: vec![None; SLOTS].into(),
            members: RefCell::default(),
            layout_problem: RefCell::default(),
            is_layout_outdated: false.into(),
        });
        if let Some(seeds) = seeds {
            let replicas = primaries.refresh_layout(&seeds, 0).await;
            spawn_task(primaries.clone().follow_layout(seeds, replicas.unwrap_or_default()));
        }
        primaries
    }

    pub fn prefix(&self) -> &str {
        self.settings.prefix()
    }

    /// Those that have keys.
    pub fn all(&self) -> Vec<Rc<Node>> {
        let members = self.members.borrow();
        let of_cluster = members.values().filter(|member| member.has_slots).map(|member| member.node.clone());
        self.single.clone().into_iter().chain(of_cluster).collect()
    }

    pub fn are_starting(&self) -> bool {
        self.all().iter().any(|node| node.is_starting())
    }

    /// The worst that any of them has.
    pub fn trouble(&self) -> Option<Trouble> {
        let of_layout = self.layout_problem.borrow().clone().map(|cause| Trouble { cause, failure: Failure::Down });
        let all = self.all().iter().filter_map(|node| node.trouble()).chain(of_layout).collect::<Vec<_>>();
        all.into_iter().min_by_key(|trouble| trouble.failure != Failure::Down)
    }

    /// `command` is called again for each redirect.
    pub async fn send(&self, key: &[u8], command: impl Fn() -> Cmd, patience: Patience) -> Result<Outcome, Failure> {
        let mut node = self.primary_of(key).ok_or(Failure::Down)?;
        let mut is_asking = false;
        for _ in 0..=MAX_REDIRECTS {
            let error = match node.send(command(), is_asking, patience).await? {
                Value::ServerError(error) => error,
                value => return Ok(Outcome::Value(value)),
            };
            match error.code() {
                "NOSCRIPT" => return Ok(Outcome::NoScript),
                "MOVED" | "ASK" if self.single.is_none() => {
                    is_asking = error.code() == "ASK";
                    node = self.follow_redirect(&error, &node).ok_or(Failure::Down)?;
                }
                "TRYAGAIN" => tokio::time::sleep(Duration::from_millis(5)).await,
                "WRONGTYPE" => return Err(Failure::Unreadable),
                code => {
                    node.note_error(&error);
                    return Err(Failure::of_code(code));
                }
            }
        }
        Err(Failure::Down)
    }

    fn primary_of(&self, key: &[u8]) -> Option<Rc<Node>> {
        self.single.clone().or_else(|| self.by_slot.borrow()[layout::slot_of(key)].clone())
    }

    /// MOVED holds for the slot from now on, and ASK for one command.
    fn follow_redirect(&self, error: &ServerError, from: &Node) -> Option<Rc<Node>> {
        let (slot, address) = layout::redirect(error.details()?, &from.address()?.0)?;
        let node = self.member(&address)?;
        if error.code() == "MOVED" {
            self.by_slot.borrow_mut()[slot] = Some(node.clone());
            self.is_layout_outdated.set(true);
        }
        Some(node)
    }

    /// It is dialled if it is new.
    fn member(&self, address: &Address) -> Option<Rc<Node>> {
        let mut members = self.members.borrow_mut();
        if members.len() >= MAX_NODES && !members.contains_key(address) {
            return None;
        }
        let member = members.entry(address.clone()).or_insert_with(|| {
            let node = Node::new(Some(address.clone()), probe_key(&self.settings, 0));
            let task = spawn_task(node.clone().run(self.settings.clone()));
            Member { node, task, has_slots: false, last_named: Instant::now() }
        });
        member.last_named = Instant::now();
        Some(member.node.clone())
    }

    async fn follow_layout(self: Rc<Primaries>, seeds: Vec<Address>, mut replicas: Vec<Address>) {
        let mut refreshed = Instant::now();
        for turn in 1.. {
            while refreshed.elapsed() < LAYOUT_INTERVAL {
                tokio::time::sleep(URGENT_LAYOUT_INTERVAL).await;
                if self.is_layout_outdated.take() || self.trouble().is_some() {
                    break;
                }
            }
            let others = [&seeds[..], &replicas].concat();
            replicas = self.refresh_layout(&others, turn).await.unwrap_or(replicas);
            refreshed = Instant::now();
        }
    }

    /// Asks the sound primaries in turn, or else one of `others`. Returns the replicas, unless none has answered.
    async fn refresh_layout(&self, others: &[Address], turn: usize) -> Option<Vec<Address>> {
        let mut primaries = self.all();
        let first = turn.checked_rem(primaries.len()).unwrap_or(0);
        primaries.rotate_left(first);
        primaries.sort_by_cached_key(|node| node.trouble().is_some());
        let mut question = redis::cmd("CLUSTER");
        question.arg("SLOTS");
        for node in primaries {
            let reply = node.send(question.clone(), false, FOR_LAYOUT).await;
            if let Some(shards) = reply.ok().zip(node.address()).and_then(|(reply, at)| layout::shards(&reply, &at.0)) {
                return Some(self.adopt(shards));
            }
        }
        let mut problem = String::new();
        for address @ (host, port) in others {
            let reply = async { question.query_async::<Value>(&mut self.settings.connect(address).await?).await };
            match reply.await.map(|reply| layout::shards(&reply, host).filter(|shards| !shards.is_empty())) {
                Ok(Some(shards)) => return Some(self.adopt(shards)),
                Ok(None) => problem = format!("{host}:{port} knows of no slots"),
                Err(error) => {
                    problem =
                        format!("no node gives the cluster's layout; {host}:{port}: {}", wording::describe(&error))
                }
            }
        }
        self.layout_problem.replace(Some(problem));
        None
    }

    /// Returns the replicas.
    fn adopt(&self, shards: Vec<Shard>) -> Vec<Address> {
        let mut by_slot = vec![None; SLOTS];
        for Shard { slots, primary, .. } in &shards {
            let node = self.member(primary);
            slots.clone().for_each(|slot| by_slot[slot].clone_from(&node));
        }
        self.members.borrow_mut().retain(|address, member| {
            member.has_slots = shards.iter().any(|shard| shard.primary == *address);
            let is_kept = member.has_slots || member.last_named.elapsed() < SPARE_NODE_LIFE;
            if !is_kept {
                member.task.abort();
                member.node.set_down("it has left the cluster".into());
            }
            is_kept
        });
        let is_covered = by_slot.iter().all(Option::is_some);
        self.layout_problem.replace((!is_covered).then(|| "some of the cluster's slots have no primary".into()));
        self.by_slot.replace(by_slot);
        for node in self.all() {
            let is_its = |key: &String| self.primary_of(key.as_bytes()).is_some_and(|owner| Rc::ptr_eq(&owner, &node));
            let candidates = (0..8 * SLOTS).map(|number| probe_key(&self.settings, number));
            if let Some(key) = [node.probe_key()].into_iter().chain(candidates).find(is_its) {
                node.set_probe_key(key);
            }
        }
        let mut replicas = Vec::from_iter(shards.into_iter().flat_map(|shard| shard.replicas));
        replicas.sort();
        replicas.dedup();
        replicas
    }
}

fn probe_key(settings: &Redis, number: usize) -> String {
    format!("{}:probe:{number}", settings.prefix())
}
