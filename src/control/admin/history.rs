//! `/v1/history`.

use std::time::SystemTime;

use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use futures_lite::{StreamExt, stream};

use super::parameters::Parameters;
use super::problem::Problem;
use crate::control::handle::Handle;
use crate::control::observation::{Format, HistoryRequest, Renderer};
use crate::control::recorder;
use crate::records::{Lines, Match};

/// Entries are fetched and shown this many at a time, so that a slow reader holds few.
const PAGE: usize = 128;

pub async fn search(
    State(core): State<Handle>,
    Parameters(request): Parameters<HistoryRequest>,
) -> Result<impl IntoResponse, Problem> {
    let period = request.period(SystemTime::now()).map_err(Problem::bad_request)?;
    let format = request.format.unwrap_or(Format::Json);
    let count = request.count.unwrap_or(usize::MAX);
    let (recorder, config) = core.call(|core| (core.recorder(), core.config().clone())).await;
    if config.document.history.bytes == 0 {
        return Err(Problem::new(StatusCode::NOT_FOUND, "no history is kept, as history.bytes is 0"));
    }
    let concealment = config.concealments.history.clone();
    let lines = Lines::new(config.id(), concealment.clone());
    // A slow reader must not keep a configuration's tables in memory.
    drop(config);
    let search = request.search(concealment).map_err(Problem::bad_request)?;
    core.collect_briefly().await;
    let matches = recorder.search(search, period, count).await.map_err(Problem::unavailable)?;

    let renderer = Renderer::new(format, lines);
    let start = stream::once(Ok(renderer.start()));
    let end = stream::once(Ok(renderer.end()));
    let pages = stream::try_unfold(Pages { recorder, matches: matches.into_iter(), renderer }, Pages::next);
    let kind = match format {
        Format::Text => "text/plain; charset=utf-8",
        Format::Json => "application/json",
        Format::Pcapng => "application/x-pcapng",
    };
    Ok(([(header::CONTENT_TYPE, kind)], Body::from_stream(start.chain(pages).chain(end))))
}

struct Pages {
    recorder: recorder::Client,
    matches: std::vec::IntoIter<Match>,
    renderer: Renderer,
}

impl Pages {
    async fn next(mut self) -> Result<Option<(Vec<u8>, Pages)>, recorder::Unavailable> {
        let page: Vec<Match> = self.matches.by_ref().take(PAGE).collect();
        if page.is_empty() {
            return Ok(None);
        }
        let mut text = Vec::new();
        for kept in self.recorder.fetch(page).await? {
            self.renderer.entry(&kept, &mut text);
        }
        Ok(Some((text, self)))
    }
}
