//! The loop of a thread that speaks to Redis. Each operation runs as a task, and the nodes pipeline their commands.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use super::failure::Failure;
use super::kept::Kept;
use super::node::Patience;
use super::primaries::Primaries;
use super::restarts::Restarts;
use super::schedule::Schedule;
use super::settings::Redis;
use super::stored::Keyspace;
use super::task::Task;
use super::verbs::Run;
use super::withdrawals::Withdrawals;
use crate::control::store::clock::Clock;
use crate::control::store::gauges::Gauges;
use crate::control::store::mailbox::{Mailbox, Requester};
use crate::control::store::threads::spawn_task;
use crate::store::{Batch, Reply, Verb};
use crate::time::Time;
use crate::worker::AbortOnPanic;

const TICK: Duration = Duration::from_millis(25);
const BATCHES_PER_TURN: usize = 1024;
/// After an outage, other threads and nodes may need this long to make the writes that they have kept.
const RECOVERY: Duration = Duration::from_secs(1);
/// How long a stop waits for the writes that are left.
const LAST_WRITES: Duration = Duration::from_secs(2);
const MAX_SPARE_BATCHES: usize = 4;

struct Finished {
    task: Box<Task>,
    began: Time,
    outcome: Result<Reply<Vec<u8>>, Failure>,
}

struct Dispatcher {
    mailbox: Mailbox,
    primaries: Rc<Primaries>,
    restarts: Rc<Restarts>,
    schedule: Schedule,
    kept: Kept,
    withdrawals: Withdrawals,
    running: JoinSet<Finished>,
    /// By worker, the replies of this turn.
    replies: BTreeMap<usize, Box<Batch>>,
    #[expect(clippy::vec_box, reason = "they travel in their boxes")]
    spare_batches: Vec<Box<Batch>>,
    clock: Clock,
    last_stamp: Time,
    /// When a primary was last seen to be down, and when to take no writes for any reason.
    last_outage: Option<Time>,
    last_trouble: Option<Time>,
    last_kept: Option<Time>,
    /// What was last wrong with Redis itself.
    last_cause: Option<String>,
}

pub async fn serve(settings: Redis, mailbox: Mailbox, gauges: &Gauges, clock: Clock) {
    let mut dispatcher = Dispatcher {
        mailbox,
        primaries: Primaries::start(settings).await,
        restarts: Rc::default(),
        schedule: Schedule::default(),
        kept: Kept::default(),
        withdrawals: Withdrawals::default(),
        running: JoinSet::new(),
        replies: BTreeMap::new(),
        spare_batches: Vec::new(),
        clock,
        last_stamp: Time::START,
        last_outage: None,
        last_trouble: None,
        last_kept: None,
        last_cause: None,
    };
    let restarts = dispatcher.restarts.clone();
    let primaries = dispatcher.primaries.clone();
    spawn_task(async move { restarts.remove_lost_records(&primaries).await });
    dispatcher.run(gauges).await;
}

impl Dispatcher {
    async fn run(&mut self, gauges: &Gauges) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut stops_by = None;
        while stops_by.is_none_or(|end| self.has_writes_to_make() && self.clock.now() < end) {
            // With no room, waking for each batch would only take the CPU from the operations that are running.
            let takes_batches = stops_by.is_none() && self.schedule.has_room();
            tokio::select! {
                is_running = self.mailbox.wait(), if takes_batches => {
                    stops_by = (!is_running).then(|| self.clock.now() + LAST_WRITES);
                }
                Some(Ok(finished)) = self.running.join_next() => self.finish(finished),
                _ = ticks.tick() => self.report_health(gauges),
            }
            while let Some(Ok(finished)) = self.running.try_join_next() {
                self.finish(finished);
            }
            self.take_batches();
            self.begin_tasks();
            for (worker, batch) in std::mem::take(&mut self.replies) {
                self.mailbox.reply(Requester::Worker(worker), batch);
            }
            tokio::task::yield_now().await;
        }
        if self.kept.len() > 0 {
            tracing::warn!(router = gauges.router(), writes = self.kept.len(), "stopped with writes that Redis lacks");
        }
    }

    fn has_writes_to_make(&self) -> bool {
        !self.schedule.is_idle() || (self.kept.len() > 0 && self.primaries.trouble().is_none())
    }

    fn report_health(&mut self, gauges: &Gauges) {
        let now = self.clock.now();
        gauges.set_kept_writes(self.kept.len(), self.kept.lost());
        if let Some(trouble) = self.primaries.trouble() {
            if trouble.failure == Failure::Down {
                self.last_outage = Some(now);
            }
            self.last_trouble = Some(now);
            self.last_cause = Some(trouble.cause);
        } else if self.kept.len() > 0 {
            // Under overload a few come and go all the time, which is not worth a line in the log each.
            self.last_kept = Some(now);
            self.last_cause.get_or_insert_with(|| "Redis is too slow, so writes are kept for later".into());
        } else if self.primaries.are_starting() {
            return;
        } else if !is_recent(self.last_trouble.max(self.last_kept), now) {
            self.last_cause = None;
        }
        gauges.set_problem(self.last_cause.clone());
    }

    fn take_batches(&mut self) {
        let turns_claims_away = self.schedule.turns_claims_away(self.clock.now());
        let system_time = Clock::system_time();
        for _ in 0..BATCHES_PER_TURN {
            let Some((requester, mut batch)) = self.mailbox.try_next() else { return };
            let terms = batch.terms();
            let worker = if let Requester::Worker(worker) = requester { Some(worker) } else { None };
            // The control core's batch has one operation.
            let mut requester = Some(requester);
            for (ticket, operation) in batch.open().0 {
                let requester = requester.take().or(worker.map(Requester::Worker)).map(|to| (to, ticket));
                if operation.verb == Verb::Claim && turns_claims_away {
                    self.reply(requester, &Reply::Down);
                    continue;
                }
                self.last_stamp = system_time.max(self.last_stamp + Duration::from_nanos(1));
                let mut task = Task::new(operation, terms, self.last_stamp);
                task.requester = requester;
                self.schedule.add(task);
            }
            batch.clear();
            match worker {
                Some(worker) if self.spare_batches.len() >= MAX_SPARE_BATCHES => {
                    self.mailbox.reply(Requester::Worker(worker), batch);
                }
                Some(_) => self.spare_batches.push(batch),
                None => {}
            }
        }
    }

    fn begin_tasks(&mut self) {
        let now = self.clock.now();
        loop {
            if let Some(late) = self.schedule.take_late(now) {
                self.give_up(late);
                continue;
            }
            if !self.schedule.has_room() {
                return;
            }
            let next = self.schedule.take_other();
            let next = next.or_else(|| self.kept.take(now, |sequence| self.schedule.reserve(sequence)));
            let Some(task) = next.or_else(|| self.schedule.take_claim()) else { return };
            self.begin(task, now);
        }
    }

    fn begin(&mut self, mut task: Box<Task>, now: Time) {
        if !task.is_kept && task.is_worth_keeping() && self.kept.has_sequence(task.sequence()) {
            return self.give_up(task);
        }
        if task.is_kept && task.has_expired(now) {
            self.kept.made(task.sequence());
            return self.schedule.release(task.sequence());
        }
        if let Some(reply) = self.kept.answer(&task).map(|reply| reply.map_text(|text| text.to_vec())) {
            self.reply(task.requester.take(), &reply);
            return self.schedule.release(task.sequence());
        }
        let deadline = task.verb.is_question().then(|| Instant::now() + (task.terms.deadline() - now));
        let patience = Patience { deadline, for_silence: task.terms.timeout / 2 };
        let primaries = self.primaries.clone();
        let restarts = self.restarts.clone();
        self.schedule.begin();
        let mut turn = self.withdrawals.begin(&task);
        self.running.spawn_local(async move {
            let _abort_on_panic = AbortOnPanic;
            turn.wait().await;
            let keyspace = Keyspace { primaries: &primaries, patience };
            let outcome = Run::new(&task, keyspace).perform(&restarts).await;
            Finished { task, began: now, outcome }
        });
    }

    fn finish(&mut self, Finished { mut task, began, outcome }: Finished) {
        let now = self.clock.now();
        let sequence = task.sequence();
        self.schedule.finish(began, task.terms.timeout, now);
        self.withdrawals.finish(&task);
        match outcome {
            Ok(_) | Err(Failure::Unreadable) if task.is_kept => self.kept.made(sequence),
            Err(_) if task.is_kept => self.kept.failed(task, now),
            Ok(Reply::Nothing) if task.terms.refuses && self.may_have_missed(task.verb, now) => {
                self.reply(task.requester.take(), &Reply::Down);
            }
            Ok(reply) => self.reply(task.requester.take(), &reply),
            Err(Failure::Unreadable) => self.reply(task.requester.take(), &Reply::Down),
            Err(_) => return self.give_up(task),
        }
        self.schedule.release(sequence);
    }

    /// Whether a record that was not found may be one that another thread or node has yet to write. While Redis only
    /// refuses writes that is rare, and a request that must have a binding cannot be misrouted for want of one.
    fn may_have_missed(&self, verb: Verb, now: Time) -> bool {
        match verb {
            Verb::Find => is_recent(self.last_trouble, now),
            Verb::Join => is_recent(self.last_outage, now),
            _ => false,
        }
    }

    /// Its request goes on as `when_down` says. A write is kept.
    fn give_up(&mut self, mut task: Box<Task>) {
        let reply = self.kept.answer_claim(&task).map_or(Reply::Down, |reply| reply.map_text(|text| text.to_vec()));
        self.reply(task.requester.take(), &reply);
        self.schedule.release(task.sequence());
        if task.is_worth_keeping() {
            self.kept.add(task);
        }
    }

    fn reply(&mut self, requester: Option<(Requester, u64)>, reply: &Reply<Vec<u8>>) {
        let reply = reply.map_text(Vec::as_slice);
        match requester {
            Some((Requester::Worker(worker), ticket)) => {
                let batch = self.replies.entry(worker).or_insert_with(|| self.spare_batches.pop().unwrap_or_default());
                batch.open().1.push(ticket, reply);
            }
            Some((control, ticket)) => {
                let mut batch = Box::<Batch>::default();
                batch.open().1.push(ticket, reply);
                self.mailbox.reply(control, batch);
            }
            None => {}
        }
    }
}

fn is_recent(time: Option<Time>, now: Time) -> bool {
    time.is_some_and(|time| now < time + RECOVERY)
}
