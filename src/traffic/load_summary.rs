//! What each worker tells the control core about traffic, and what all of them are told in return.

use std::time::Duration;

use super::allotment::{Allotment, Allotter, Demand};
use super::doic::{Abatement, Report, Scope};
use super::load::IDLE;
use super::overload::{Entry, Reporter};
use super::smoother::Smoother;
use crate::time::Time;
use crate::wire::{Name, NameMap};

/// How long our overload reports are valid. They are renewed after a third of that.
const VALIDITY: Duration = Duration::from_secs(6);
/// The time constant over which a worker's utilisation is averaged.
const AVERAGING: Duration = Duration::from_millis(300);

/// One worker's account of the last few dozen milliseconds.
#[derive(Debug, Default)]
pub struct LoadSample {
    pub interval: Duration,
    /// The part of the time that was spent working.
    pub utilisation: f32,
    /// How full the pending table is.
    pub occupancy: f32,
    /// The percentage by which it would have peers reduce their traffic.
    pub reduction: u8,
    /// The latest Load-Value of each node that reported.
    pub loads: Vec<(Name, u16)>,
    pub overloads: Vec<Entry>,
    /// The hosts whose answers have shown their reports to be from before a restart.
    pub restarts: Box<[Reporter]>,
    pub demands: Vec<Demand>,
}

impl LoadSample {
    pub fn has_demand(&self) -> bool {
        self.demands.iter().any(|demand| !demand.is_idle())
    }
}

/// What the control core makes of the samples, and sends to every worker.
#[derive(Clone, Debug, PartialEq)]
pub struct LoadSummary {
    /// The mean of `worker_loads`.
    pub own_load: u16,
    /// The Load-Value that each worker gives its own clients.
    pub worker_loads: Vec<u16>,
    /// The peer report that goes in our answers.
    pub own_overload: Option<Report>,
    /// The smoothed Load-Value of every node whose reports have not aged out.
    pub loads: NameMap<u16>,
    /// Only those that are new since the last summary.
    pub overloads: Vec<Entry>,
    pub restarts: Vec<Reporter>,
    pub allotments: Vec<Allotment>,
}

impl Default for LoadSummary {
    fn default() -> LoadSummary {
        LoadSummary {
            own_load: IDLE,
            worker_loads: Vec::new(),
            own_overload: None,
            loads: NameMap::default(),
            overloads: Vec::new(),
            restarts: Vec::new(),
            allotments: Vec::new(),
        }
    }
}

impl LoadSummary {
    pub fn load_of(&self, worker: usize) -> u16 {
        self.worker_loads.get(worker).copied().unwrap_or(IDLE)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct WorkerLoad {
    pub utilisation: f32,
    pub occupancy: f32,
    pub reduction: u8,
}

impl WorkerLoad {
    /// In steps of a thousandth, so that an idle router's summary does not change.
    fn load_value(&self) -> u16 {
        let busy = self.utilisation.max(self.occupancy).min(1.0);
        let spare = (1000.0 - 1000.0 * busy).ceil() / 1000.0;
        (spare * f32::from(IDLE)) as u16
    }
}

/// Merges the workers' load samples into the load summary. It runs on the control core.
pub struct LoadAggregator {
    pub workers: Vec<WorkerLoad>,
    smoothers: NameMap<Smoother>,
    overloads: Vec<Entry>,
    restarts: Vec<Reporter>,
    allotter: Allotter,
    /// Our report, and when it was last changed.
    own_overload: Option<(Report, Time)>,
    sequence: u64,
}

impl LoadAggregator {
    /// `state_id` grows with each restart, and so our sequence numbers do (RFC 7683 §5.2.1.4).
    pub fn new(workers: usize, state_id: u32) -> LoadAggregator {
        LoadAggregator {
            workers: vec![WorkerLoad::default(); workers],
            smoothers: NameMap::default(),
            overloads: Vec::new(),
            restarts: Vec::new(),
            allotter: Allotter::new(workers),
            own_overload: None,
            sequence: u64::from(state_id) << 24,
        }
    }

    pub fn note(&mut self, worker: usize, sample: LoadSample, now: Time) {
        let kept = (-sample.interval.div_duration_f32(AVERAGING)).exp();
        let utilisation = self.workers[worker].utilisation * kept + sample.utilisation * (1.0 - kept);
        self.workers[worker] = WorkerLoad { utilisation, occupancy: sample.occupancy, reduction: sample.reduction };
        for (name, value) in sample.loads {
            let smoother = self.smoothers.get_or_insert_with(&name, || Smoother::new(value, now));
            smoother.note_report(value, now);
        }
        self.overloads.extend(sample.overloads);
        self.restarts.extend(sample.restarts);
        self.allotter.note(worker, &sample.demands, sample.interval, now);
    }

    pub fn summarise(&mut self, now: Time, max_age: Duration) -> LoadSummary {
        self.smoothers.retain(|smoother| smoother.age(now) < max_age);
        let mut loads = NameMap::default();
        for (name, smoother) in self.smoothers.iter_mut() {
            let smoothed = smoother.step(now);
            loads.insert(name, smoothed);
        }
        let worker_loads: Vec<_> = self.workers.iter().map(WorkerLoad::load_value).collect();
        let total: usize = worker_loads.iter().copied().map(usize::from).sum();
        let own_load = (total / worker_loads.len()) as u16;
        let own_overload = self.update_own_overload(now);
        let overloads = std::mem::take(&mut self.overloads);
        let restarts = std::mem::take(&mut self.restarts);
        let allotments = self.allotter.allot(now);
        LoadSummary { own_load, worker_loads, own_overload, loads, overloads, restarts, allotments }
    }

    /// Each change or renewal has a new sequence number. The end is told until the last report has lapsed.
    fn update_own_overload(&mut self, now: Time) -> Option<Report> {
        let percent = self.workers.iter().map(|worker| worker.reduction).max().unwrap_or(0);
        let abatement = Abatement::Loss(percent);
        let validity = if percent > 0 { VALIDITY } else { Duration::ZERO };
        match self.own_overload {
            None if percent == 0 => {}
            Some((report, since)) if report.abatement == abatement && percent == 0 => {
                if now > since + VALIDITY {
                    self.own_overload = None;
                }
            }
            Some((report, since)) if report.abatement == abatement && now < since + VALIDITY / 3 => {}
            _ => {
                self.sequence += 1;
                let report = Report { scope: Scope::Peer, sequence: self.sequence, validity, abatement };
                self.own_overload = Some((report, now));
            }
        }
        self.own_overload.map(|(report, _)| report)
    }
}
