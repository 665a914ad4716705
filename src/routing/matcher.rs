//! One `match` on its own, for what tests requests as a route does.

use super::index::Index;
use super::keys::{Key, Query};
use crate::config::Match;

#[derive(Debug)]
pub struct Matcher(Index);

impl Matcher {
    pub fn new(matching: &Match) -> Matcher {
        Matcher(Index::new(&[Key::ALL.map(|key| key.values(matching))]))
    }

    pub fn matches(&self, query: &impl Query) -> bool {
        self.0.find(query).is_some()
    }
}
