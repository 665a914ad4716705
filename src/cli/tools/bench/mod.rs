//! `ringroad bench`.

mod connection;
mod counts;
mod driver;
mod job;
mod request;

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

pub use job::Arguments;

use self::counts::Counts;
use self::job::Job;
use crate::cli::failure::Failure;

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let job = Job::new(arguments)?;
    // It only fails where no descriptors are to be had, which connecting then tells of.
    let _ = crate::transport::raise_descriptor_limit(0, 0);
    let total = run_threads(&job)?;
    total.report(arguments.json)
}

fn run_threads(job: &Job) -> Result<Counts, Failure> {
    std::thread::scope(|scope| {
        let mut running = Vec::new();
        for thread in 0..job.threads {
            running.push(scope.spawn(move || driver::run(job, thread)));
        }
        job.connected.wait();
        show_progress(job, || running.iter().all(|thread| thread.is_finished()));
        let mut total = Counts::new();
        for thread in running {
            let counts = thread.join().map_err(|_| Failure::Failed("a thread panicked".into()))??;
            total.add(counts);
        }
        Ok(total)
    })
}

/// It draws only on a terminal.
fn show_progress(job: &Job, is_done: impl Fn() -> bool) {
    let start = Instant::now();
    let millis = job.duration.map(|duration| duration.as_millis() as u64);
    let bar = ProgressBar::new(job.arguments.count.or(millis).unwrap_or(1));
    if let Ok(style) = ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}") {
        bar.set_style(style);
    }
    while !bar.is_hidden() && !is_done() {
        let answered = job.answered.load(Relaxed);
        let elapsed = start.elapsed();
        let position = if job.duration.is_some() { elapsed.as_millis() as u64 } else { answered };
        bar.set_position(position);
        bar.set_message(format!("{answered} answers, {:.0} a second", answered as f64 / elapsed.as_secs_f64()));
        std::thread::sleep(Duration::from_millis(100));
    }
    bar.finish_and_clear();
}
