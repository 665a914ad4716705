//! Tells when every worker has answered a `Command::Collect`. Each answers them all, in order.

use std::collections::VecDeque;

pub struct Collections<Purpose> {
    /// The oldest first.
    under_way: VecDeque<Purpose>,
    /// How many of those each worker has answered.
    answered: Vec<usize>,
}

impl<Purpose> Collections<Purpose> {
    pub fn new(workers: usize) -> Self {
        Collections { under_way: VecDeque::new(), answered: vec![0; workers] }
    }

    pub fn begin(&mut self, purpose: Purpose) {
        self.under_way.push_back(purpose);
    }

    /// Returns the purpose of the collection that this answer completes.
    pub fn note_answer(&mut self, worker: usize) -> Option<Purpose> {
        self.answered[worker] += 1;
        if self.answered.contains(&0) {
            return None;
        }
        for answered in &mut self.answered {
            *answered -= 1;
        }
        self.under_way.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fast_worker_does_not_answer_for_a_slow_one() {
        let mut collections = Collections::new(2);
        collections.begin("first");
        collections.begin("second");
        assert_eq!(collections.note_answer(0), None);
        assert_eq!(collections.note_answer(0), None);
        assert_eq!(collections.note_answer(1), Some("first"));
        assert_eq!(collections.note_answer(1), Some("second"));
    }
}
