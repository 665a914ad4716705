use std::collections::VecDeque;

use super::super::allotment::Allotter;
use super::*;

const RATE: QuotaKey = QuotaKey::Out(PeerId { index: 0, generation: 0 });
const CAP: QuotaKey = QuotaKey::Pending(PeerId { index: 0, generation: 0 });
const SAMPLE_INTERVAL: u64 = 50;

struct Worker {
    quotas: Quotas,
    /// When each request that waits came, and its priority.
    waiting: VecDeque<(u64, u8)>,
    /// When each that has passed is answered.
    pending: VecDeque<u64>,
    passed: u64,
    refused: u64,
}

/// Workers under one limit, and the control core.
struct Node {
    key: QuotaKey,
    limit: u32,
    answer_time: u64,
    workers: Vec<Worker>,
    allotter: Allotter,
    most_pending: usize,
}

fn at(milliseconds: u64) -> Time {
    Time::START + Duration::from_millis(milliseconds)
}

impl Node {
    fn new(workers: usize, key: QuotaKey, limit: u32, answer_time: u64) -> Node {
        let worker = |number| Worker {
            quotas: Quotas::new(number, workers),
            waiting: VecDeque::new(),
            pending: VecDeque::new(),
            passed: 0,
            refused: 0,
        };
        let allotter = Allotter::new(workers);
        Node { key, limit, answer_time, workers: (0..workers).map(worker).collect(), allotter, most_pending: 0 }
    }

    /// Runs for ten seconds. `offer` gives the count and the priority of a worker's new requests in a millisecond.
    fn run(mut self, offer: impl Fn(usize, u64) -> (u64, u8)) -> Node {
        for now in 0..10_000 {
            for number in 0..self.workers.len() {
                let (count, priority) = offer(number, now);
                self.workers[number].waiting.extend((0..count).map(|_| (now, priority)));
                self.serve(number, now);
                if (now + 7 * number as u64) % SAMPLE_INTERVAL == SAMPLE_INTERVAL - 1 {
                    self.report(number, now);
                }
            }
            let pending = self.workers.iter().map(|worker| worker.pending.len()).sum();
            self.most_pending = self.most_pending.max(pending);
        }
        self
    }

    fn serve(&mut self, number: usize, now: u64) {
        let worker = &mut self.workers[number];
        worker.pending.retain(|answered| *answered > now);
        while let Some(&(came, priority)) = worker.waiting.front() {
            let asked = QuotaRequest {
                class: Class::new(priority, false),
                waited: at(now) - at(came),
                partner: None,
                now: at(now),
            };
            let fit = if self.key.is_cap() {
                worker.quotas.within_cap(self.key, self.limit, worker.pending.len(), asked)
            } else {
                worker.quotas.within_rate(self.key, self.limit, false, asked)
            };
            match fit {
                Fit::AwaitsShare => break,
                Fit::Exceeds => worker.refused += 1,
                Fit::Fits => {
                    worker.passed += 1;
                    worker.pending.push_back(now + self.answer_time);
                }
            }
            worker.waiting.pop_front();
        }
    }

    fn report(&mut self, number: usize, now: u64) {
        let worker = &mut self.workers[number];
        let demands = worker.quotas.take_demands(at(now), |_| worker.pending.len());
        self.allotter.note(number, &demands, Duration::from_millis(SAMPLE_INTERVAL), at(now));
        for allotment in self.allotter.allot(at(now)) {
            for (number, worker) in self.workers.iter_mut().enumerate() {
                worker.quotas.apply(&allotment, number, at(now));
            }
        }
    }

    fn refused(&self) -> u64 {
        self.workers.iter().map(|worker| worker.refused).sum()
    }
}

/// Each worker offers `(per second, priority)` to a limit of 1,000 a second. Returns what each passed, per second.
fn passed<const N: usize>(offers: [(u64, u8); N]) -> [u64; N] {
    let node = Node::new(N, RATE, 1000, 0).run(|worker, now| {
        let (rate, priority) = offers[worker];
        (rate * (now + 1) / 1000 - rate * now / 1000, priority)
    });
    std::array::from_fn(|worker| (node.workers[worker].passed + 500) / 1000 * 100)
}

/// A burst every `period` milliseconds, on another of eight workers each time.
fn wandering_bursts(size: u64, period: u64) -> impl Fn(usize, u64) -> (u64, u8) {
    move |worker, now| {
        let is_due = now % period == 0 && (now / period * 3) % 8 == worker as u64;
        (if is_due { size } else { 0 }, 10)
    }
}

#[test]
fn a_rate_holds_over_all_workers_wherever_the_demand_is() {
    assert_eq!(passed([(5000, 10)]), [1000]);
    assert_eq!(passed([(0, 10), (5000, 10), (0, 10)]), [0, 1000, 0]);
    assert_eq!(passed([(900, 10), (0, 10), (0, 10)]), [900, 0, 0]);
    assert_eq!(passed([(200, 10), (5000, 10), (9000, 10)]), [200, 400, 400]);
    assert_eq!(passed([(800, 0), (5000, 10), (9000, 15)]), [800, 200, 0]);
}

#[test]
fn a_burst_within_the_limit_passes_whichever_worker_it_lands_on() {
    assert_eq!(Node::new(8, CAP, 200, 500).run(wandering_bursts(160, 1000)).refused(), 0);
    assert_eq!(Node::new(8, CAP, 200, 20).run(wandering_bursts(100, 100)).refused(), 0);
    assert_eq!(Node::new(8, CAP, 2, 20).run(wandering_bursts(2, 1000)).refused(), 0);
    assert_eq!(Node::new(8, RATE, 1000, 0).run(wandering_bursts(160, 1000)).refused(), 0);
    assert_eq!(Node::new(8, RATE, 1000, 0).run(wandering_bursts(100, 200)).refused(), 0);
}

#[test]
fn a_cap_is_never_exceeded_while_its_shares_move() {
    for cap in [1, 5, 200] {
        let at_once = Node::new(8, CAP, cap, 700).run(|_, now| (if now % 1000 == 0 { 300 } else { 0 }, 0));
        let in_turn = Node::new(8, CAP, cap, 700).run(|worker, now| (wandering_bursts(300, 130)(worker, now).0, 0));
        assert_eq!([at_once.most_pending, in_turn.most_pending], [cap as usize; 2]);
    }
}

#[test]
fn nothing_waits_for_a_cap_that_stays_full() {
    let node = Node::new(8, CAP, 200, 60_000).run(|worker, _| (u64::from(worker < 3), 10));
    assert!(node.workers.iter().all(|worker| worker.waiting.is_empty()));
    assert!((160..=200).contains(&node.most_pending), "{}", node.most_pending);
}
