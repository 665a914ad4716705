//! The recorder's thread, which reads the workers' records, and the control core's way to it.
//!
//! It keeps the history, and makes the lines of `records`. A further thread writes those, so that a disk which stalls
//! holds up neither the history nor a worker.

mod client;
mod destination;
mod gauges;
mod output;
mod rotation;
mod state;
mod writer;

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use self::client::Order;
pub use self::client::{Client, Unavailable};
pub use self::destination::check_writable;
use self::gauges::Gauges;
pub use self::gauges::RecorderStatistics;
use self::state::{Settings, State};
use super::configuration::Config;
use crate::time::Time;
use crate::worker::{AbortOnPanic, RecorderEnd, run_on_any_of};

/// Searches that may wait for the thread. Further ones are refused.
const ORDERS: usize = 1024;
/// The thread takes them before each batch, so the control core does not wait for room.
const SETTINGS: usize = 64;

pub struct Recorder {
    client: Client,
    settings: Sender<Settings>,
    gauges: Arc<Gauges>,
    thread: JoinHandle<()>,
}

impl Recorder {
    /// Its threads may run on any of `cpus`. `epoch` is the start of the workers' clock.
    pub fn start(end: RecorderEnd, config: &Config, cpus: &[usize], epoch: Instant) -> Result<Recorder, String> {
        let (sender, orders) = crossbeam_channel::bounded(ORDERS);
        let (settings, new_settings) = crossbeam_channel::bounded(SETTINGS);
        let gauges = Arc::new(Gauges::default());
        let mut state = State::new(epoch, gauges.clone());
        let first_settings = Settings::of(config, Time::START);
        let cpus = cpus.to_vec();
        let run = move || {
            let _abort_on_panic = AbortOnPanic;
            run_on_any_of(&cpus);
            state.configure(first_settings);
            serve(&end, &new_settings, &orders, &mut state);
            state.finish();
        };
        let spawned = std::thread::Builder::new().name("recorder".into()).spawn(run);
        let thread = spawned.map_err(|error| format!("cannot start the recorder's thread: {error}"))?;
        Ok(Recorder { client: Client::new(sender, thread.thread().clone()), settings, gauges, thread })
    }

    /// Call before the workers are given the configuration.
    pub fn configure(&self, config: &Config, now: Time) {
        let _ = self.settings.send(Settings::of(config, now));
        self.thread.thread().unpark();
    }

    pub fn client(&self) -> Client {
        self.client.clone()
    }

    pub fn statistics(&self) -> RecorderStatistics {
        self.gauges.read()
    }

    /// Call once the workers have ended. Waits until their last records are written, or that is given up.
    pub fn join(self) -> RecorderStatistics {
        self.client.stop();
        let _ = self.thread.join();
        self.gauges.read()
    }
}

fn serve(end: &RecorderEnd, new_settings: &Receiver<Settings>, orders: &Receiver<Order>, state: &mut State) {
    let take_settings = |state: &mut State| {
        for settings in new_settings.try_iter() {
            state.configure(settings);
        }
    };
    end.listen();
    while !state.is_stopping() {
        // Orders are counted before the batches are read, so that each sees every record that was sent before it.
        let waiting_orders = orders.len();
        take_settings(state);
        let batches = end.receive(|batch| {
            // Its records may have been made under settings that came a moment before it.
            take_settings(state);
            state.take_in(batch);
        });
        state.hand_over_lines();
        for order in orders.try_iter().take(waiting_orders) {
            order(state);
        }
        if batches + waiting_orders == 0 {
            match state.expire_replaced() {
                Some(time) => std::thread::park_timeout(time),
                None => std::thread::park(),
            }
        }
    }
}
