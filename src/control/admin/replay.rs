//! `/v1/replay`. The router does the work, since only it has the rows, the keys and the links that it runs with.

use std::time::Duration;

use axum::Json;
use axum::body::{Body, BodyDataStream};
use axum::extract::State;
use futures_lite::StreamExt;
use serde::de::DeserializeOwned;
use tokio::sync::{mpsc, oneshot};

use super::problem::Problem;
use crate::config::MAX_DOCUMENT_BYTES;
use crate::control::changes::{Proposal, Trial};
use crate::control::handle::Handle;
use crate::control::replay::{NamedSender, ReplayStart, Replayed};

/// Enough for the longest document with its escapes, and for the longest message as hex.
const MAX_LINE_BYTES: usize = 2 * MAX_DOCUMENT_BYTES + (1 << 20);
/// A client that stalls would keep others from their dry runs.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);
/// It yields the CPU to the control core, and to a worker that shares that.
const NICENESS: i32 = 10;

/// Reads a body in whole lines.
struct BodyLines {
    body: BodyDataStream,
    unfinished: Vec<u8>,
}

pub async fn replay(State(core): State<Handle>, body: Body) -> Result<Json<Replayed>, Problem> {
    let lines = BodyLines { body: body.into_data_stream(), unfinished: Vec::new() };
    // In a task of its own, so that a caller who leaves cannot give up the turn while a document is still compiled.
    tokio::spawn(run(core, lines)).await.map_err(Problem::unavailable)?.map(Json)
}

async fn run(core: Handle, mut lines: BodyLines) -> Result<Replayed, Problem> {
    let mut first = lines.next().await?.ok_or_else(|| Problem::bad_request("the body is empty"))?;
    let rest = first.split_off(memchr::memchr(b'\n', &first).map_or(first.len(), |end| end + 1));
    let parsed = tokio::task::spawn_blocking(move || parse(&first, 1)).await.map_err(Problem::unavailable)?;
    let ReplayStart { document, peers } = parsed?;
    let proposal = Proposal::Document(Ok(document.into_bytes()));
    let turn = core.turn_to_try().await.ok_or_else(Problem::other_trial)?;
    let trial = Trial::of_running(&core, proposal, turn).await.map_err(Problem::bad_request)?;

    let (batch_sender, batches) = mpsc::channel(1);
    let (outcome_sender, outcome) = oneshot::channel();
    let work = move || {
        let _ = rustix::process::nice(NICENESS);
        let _ = outcome_sender.send(replay_batches(&trial, &peers, batches));
    };
    std::thread::Builder::new().name("replay".into()).spawn(work).map_err(Problem::unavailable)?;
    let mut next = Some(rest);
    while let Some(batch) = next {
        // The thread leaves early at a faulty line, and its outcome says so.
        let Ok(()) = batch_sender.send(batch).await else { break };
        next = lines.next().await?;
    }
    drop(batch_sender);
    outcome.await.map_err(|_| Problem::unavailable("the replay failed"))?
}

fn replay_batches(
    trial: &Trial,
    peers: &[NamedSender],
    mut batches: mpsc::Receiver<Vec<u8>>,
) -> Result<Replayed, Problem> {
    let mut replay = trial.replay(peers);
    let mut number = 1;
    while let Some(batch) = batches.blocking_recv() {
        for line in batch.split_inclusive(|byte| *byte == b'\n') {
            number += 1;
            if !line.trim_ascii().is_empty() {
                replay.take(&parse(line, number)?);
            }
        }
    }
    Ok(replay.finish())
}

fn parse<T: DeserializeOwned>(line: &[u8], number: u64) -> Result<T, Problem> {
    serde_json::from_slice(line).map_err(|error| Problem::bad_request(format!("line {number} of the body: {error}")))
}

impl BodyLines {
    /// One or more. `None` at the end.
    async fn next(&mut self) -> Result<Option<Vec<u8>>, Problem> {
        loop {
            let waited = tokio::time::timeout(LONGEST_SILENCE, self.body.next()).await;
            let Some(chunk) = waited.map_err(|_| Problem::bad_request("the body has stalled"))? else {
                return Ok(Some(std::mem::take(&mut self.unfinished)).filter(|last| !last.is_empty()));
            };
            let chunk = chunk.map_err(|_| Problem::bad_request("the body is cut short"))?;
            if let Some(end) = memchr::memrchr(b'\n', &chunk) {
                let mut lines = std::mem::replace(&mut self.unfinished, chunk[end + 1..].to_vec());
                lines.extend_from_slice(&chunk[..=end]);
                return Ok(Some(lines));
            }
            self.unfinished.extend_from_slice(&chunk);
            if self.unfinished.len() > MAX_LINE_BYTES {
                return Err(Problem::bad_request(format!("a line is longer than {} MiB", MAX_LINE_BYTES >> 20)));
            }
        }
    }
}
