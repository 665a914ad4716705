//! The recorder's thread, which reads the workers' records, and the control core's way to it.
//!
//! It keeps the history, and makes the lines of `records`. A further thread writes those, so that a disk which stalls
//! holds up neither the history nor a worker.

mod client;
mod destination;
mod gauges;
mod rotation;
mod state;
mod writer;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam_channel::Receiver;
use rustix::thread::{CpuSet, sched_setaffinity};

use self::client::Order;
pub use self::client::{Client, Unavailable};
pub use self::destination::check_writable;
use self::gauges::Gauges;
pub use self::gauges::RecorderStatistics;
use self::state::{Settings, State};
use super::configuration::Config;
use crate::worker::{AbortOnPanic, RecorderEnd};

/// Searches that may wait for the thread. Further ones are refused.
const ORDERS: usize = 1024;

pub struct Recorder {
    client: Client,
    gauges: Arc<Gauges>,
    thread: JoinHandle<()>,
}

impl Recorder {
    /// Its threads may run on any of `cpus`. `epoch` is the start of the workers' clock.
    pub fn start(end: RecorderEnd, config: &Config, cpus: &[usize], epoch: Instant) -> Result<Recorder, String> {
        let (sender, orders) = crossbeam_channel::bounded(ORDERS);
        let gauges = Arc::new(Gauges::default());
        let mut state = State::new(epoch, gauges.clone());
        let settings = Settings::of(config);
        let mut allowed = CpuSet::new();
        for cpu in cpus {
            allowed.set(*cpu);
        }
        let run = move || {
            let _abort_on_panic = AbortOnPanic;
            // If this fails, it stays on the control core's CPU.
            let _ = sched_setaffinity(None, &allowed);
            state.configure(settings);
            serve(&end, &orders, &mut state);
            state.finish();
        };
        let spawned = std::thread::Builder::new().name("recorder".into()).spawn(run);
        let thread = spawned.map_err(|error| format!("cannot start the recorder's thread: {error}"))?;
        Ok(Recorder { client: Client::new(sender, thread.thread().clone()), gauges, thread })
    }

    /// Call before the workers are given the configuration.
    pub fn configure(&self, config: &Config) {
        let settings = Settings::of(config);
        self.client.order(move |state| state.configure(settings));
    }

    pub fn client(&self) -> Client {
        self.client.clone()
    }

    pub fn statistics(&self) -> RecorderStatistics {
        self.gauges.read()
    }

    /// Call once the workers have ended. Waits until their last records are written, or that is given up.
    pub fn join(self) -> RecorderStatistics {
        self.client.order(State::stop);
        let _ = self.thread.join();
        self.gauges.read()
    }
}

fn serve(end: &RecorderEnd, orders: &Receiver<Order>, state: &mut State) {
    end.listen();
    while !state.is_stopping() {
        // Orders are counted before the batches are read, so that each sees every record that was sent before it.
        let waiting_orders = orders.len();
        let batches = end.receive(|batch| state.take_in(batch));
        state.hand_over_lines();
        for order in orders.try_iter().take(waiting_orders) {
            order(state);
        }
        if batches + waiting_orders == 0 {
            std::thread::park();
        }
    }
}
