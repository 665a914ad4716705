//! Has a subscriber's next claim wait until the last has been withdrawn.
//!
//! They are of different sessions, so they could otherwise run together, and the new claim would follow the failed one.

use foldhash::HashMap;
use tokio::sync::watch;

use super::task::Task;
use crate::store::{Key, Verb};

/// By subscriber, the latest withdrawal that is running. Its channel closes when it is over.
#[derive(Default)]
pub struct Withdrawals(HashMap<Key, watch::Receiver<()>>);

/// A task holds this while it runs.
#[derive(Default)]
pub struct Turn {
    earlier: Option<watch::Receiver<()>>,
    _own: Option<watch::Sender<()>>,
}

impl Withdrawals {
    pub fn begin(&mut self, task: &Task) -> Turn {
        match (task.verb, task.operation().subject.subscriber()) {
            (Verb::Claim, Some((_, subscriber))) => Turn { earlier: self.0.get(&subscriber).cloned(), _own: None },
            (Verb::Withdraw, Some((_, subscriber))) => {
                let (own, is_over) = watch::channel(());
                Turn { earlier: self.0.insert(subscriber, is_over), _own: Some(own) }
            }
            _ => Turn::default(),
        }
    }

    /// The task has dropped its turn.
    pub fn finish(&mut self, task: &Task) {
        if task.verb == Verb::Withdraw
            && let Some((_, subscriber)) = task.operation().subject.subscriber()
            && self.0.get(&subscriber).is_some_and(|latest| latest.has_changed().is_err())
        {
            self.0.remove(&subscriber);
        }
    }
}

impl Turn {
    pub async fn wait(&mut self) {
        if let Some(earlier) = &mut self.earlier {
            let _ = earlier.changed().await;
        }
    }
}
