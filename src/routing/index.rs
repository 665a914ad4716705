//! Finds the first route that matches a request, at a cost that does not grow with their number.
//!
//! The index is a tree with one level for each key. A request follows the branches for its own
//! values, and the branch of the routes that do not use that key.

use std::sync::Arc;

use hashbrown::HashMap;

use super::keys::{Conditions, Key, Query};
use super::lookup::Lookup;

/// How many times over the routes' values may be entered before branching stops. Only routes
/// with long lists under several keys come near it, and they are then checked one by one.
const GROWTH_ALLOWED: usize = 16;

#[derive(Debug)]
pub struct Index {
    root: Node,
}

#[derive(Debug)]
enum Node {
    /// The rank of one that has nothing left to be checked on.
    Route(u32),
    /// Routes by rank, each with the keys that it has still to be checked on.
    Routes(Vec<(u32, Arc<[Lookup<()>]>)>),
    Branch {
        by_value: Box<Lookup<Node>>,
        without_key: Option<Box<Node>>,
    },
}

struct Builder<'a> {
    routes: &'a [Conditions],
    /// Shared by all the leaves that a route reaches at one level.
    checks: HashMap<(u32, usize), Arc<[Lookup<()>]>>,
    budget: usize,
}

impl Index {
    /// A route's rank is its position in `routes`.
    pub fn new(routes: &[Conditions]) -> Index {
        let values: usize = routes.iter().flatten().flatten().map(Vec::len).sum();
        let ranks = (0..routes.len() as u32).collect();
        let mut builder = Builder { routes, checks: Default::default(), budget: 100_000 + GROWTH_ALLOWED * values };
        Index { root: builder.node(ranks, 0) }
    }

    #[inline]
    pub fn find(&self, query: &impl Query) -> Option<usize> {
        let mut best = u32::MAX;
        self.root.search(query, &mut best);
        (best != u32::MAX).then_some(best as usize)
    }
}

impl Node {
    #[inline(always)]
    fn search(&self, query: &impl Query, best: &mut u32) {
        query.count_step();
        match self {
            Node::Route(rank) => *best = (*rank).min(*best),
            _ => self.descend(query, best),
        }
    }

    fn descend(&self, query: &impl Query, best: &mut u32) {
        match self {
            Node::Route(_) => self.search(query, best),
            Node::Routes(routes) if !query.affords(|| routes.len()) => {}
            Node::Routes(routes) => {
                let holds = |check: &Lookup<()>| {
                    let mut held = false;
                    check.search(query, |()| held = true);
                    held
                };
                let mut better = routes.iter().take_while(|(rank, _)| rank < best);
                if let Some((rank, _)) = better.find(|(_, checks)| checks.iter().all(holds)) {
                    *best = *rank;
                }
            }
            Node::Branch { by_value, without_key } => {
                by_value.search(query, |node| node.search(query, best));
                if let Some(node) = without_key {
                    node.search(query, best);
                }
            }
        }
    }
}

impl Builder<'_> {
    /// The subtree for `ranks`, which are known to match on the keys before `level`.
    fn node(&mut self, mut ranks: Vec<u32>, level: usize) -> Node {
        let uses = |rank: u32, level: usize| self.routes[rank as usize][level].is_some();
        let has_checks_left = |rank: u32| (level..Key::ALL.len()).any(|level| uses(rank, level));
        // No route after one that is certain to match can be chosen.
        if let Some(certain) = ranks.iter().position(|rank| !has_checks_left(*rank)) {
            ranks.truncate(certain + 1);
        }
        let next_used = (level..Key::ALL.len()).find(|level| ranks.iter().any(|rank| uses(*rank, *level)));
        match next_used {
            Some(level) if ranks.len() > 1 && self.budget > 0 => self.branch(ranks, level),
            None if let [only] = ranks[..] => Node::Route(only),
            _ => Node::Routes(ranks.into_iter().map(|rank| (rank, self.checks(rank, level))).collect()),
        }
    }

    fn branch(&mut self, ranks: Vec<u32>, level: usize) -> Node {
        let routes = self.routes;
        let values_of = |rank: u32| routes[rank as usize][level].as_ref();
        let values = ranks.iter().flat_map(|rank| values_of(*rank).into_iter().flatten().map(|value| (value, *rank)));
        let without_key: Vec<_> = ranks.iter().copied().filter(|rank| values_of(*rank).is_none()).collect();
        self.budget = self.budget.saturating_sub(values.clone().count());
        let by_value = Box::new(Lookup::new(Key::ALL[level], values, |ranks| self.node(ranks, level + 1)));
        let without_key = if without_key.is_empty() { None } else { Some(Box::new(self.node(without_key, level + 1))) };
        Node::Branch { by_value, without_key }
    }

    fn checks(&mut self, rank: u32, level: usize) -> Arc<[Lookup<()>]> {
        let conditions = Key::ALL.iter().zip(&self.routes[rank as usize]).skip(level);
        let checks = conditions.filter_map(|(key, values)| {
            let values = values.as_ref()?.iter().map(|value| (value, rank));
            Some(Lookup::new(*key, values, drop))
        });
        self.checks.entry((rank, level)).or_insert_with(|| checks.collect()).clone()
    }
}
