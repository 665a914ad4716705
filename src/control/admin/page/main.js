// Draws the page from the feeds, and keeps them fresh.

const TICK_MS = 200;
// After this long without an answer the page counts as stale, though the request has not yet timed out.
const SILENCE_MS = 8000;

const STATUS_VIEWS = {
  trouble: troubleView,
  failures: failuresView,
  figures: figuresView,
  rates: ratesView,
  latencies: latenciesView,
  pools: poolsView,
  results: resultsView,
  parts: partsView,
  errors: errorsView,
};

// Why the page does not show the present, or null if it does.
function notice() {
  const {data, error, needsToken, token, receivedAt} = feeds.status;
  const stale = data && `What is shown is stale: it is from ${DAYS.format(receivedAt)}, ${SECONDS.format(receivedAt)}.`;
  if (needsToken) return joined([token ? "The token was refused." : "This router needs its admin token.", stale], " ");
  if (error instanceof Refusal) return joined([`The status cannot be read: ${error.message}.`, stale], " ");
  if (error) return joined(["The router cannot be reached.", stale], " ");
  const isSilent = silentSince != null && performance.now() - silentSince > SILENCE_MS;
  return isSilent ? joined(["The router does not answer.", stale], " ") : null;
}

function drawFrame() {
  const {data: status, needsToken} = feeds.status, problem = notice();
  patch(byId("notice"), problem);
  byId("login").hidden = !needsToken;
  byId("lookup").hidden = !status || needsToken;
  Object.assign(document.querySelector("main"), {hidden: !status, className: problem ? "stale" : ""});
  if (!status) return;
  document.title = joined([problem ? "Stale" : status.trouble_count > 0 && `${whole(status.trouble_count)} in trouble`, status.id, "Ringroad"]);
  patch(byId("identity"), identityView(status, problem));
}

function draw() {
  drawFrame();
  if (!feeds.status.data) return;
  Object.entries(STATUS_VIEWS).forEach(([id, view]) => patch(byId(id), view(feeds.status.data)));
  patch(byId("peers"), peersView(feeds.peers));
  patch(byId("partners"), partnersView(feeds.partners));
  patch(byId("history"), lookup && historyView(lookup));
}

// The one that has been due the longest. A hidden tab reads nothing else, as only its title is seen.
function nextFeed() {
  const wanted = document.hidden || feeds.status.error ? [feeds.status] : Object.values(feeds);
  const due = wanted.filter(feed => feed.isDue);
  return due.sort((a, b) => a.dueAt - b.dueAt)[0];
}

async function poll() {
  const feed = nextFeed();
  await feed?.refresh();
  setTimeout(poll, feed ? 0 : TICK_MS);
  if (feed) draw();
}

function refreshStatus() {
  feeds.status.dueAt = performance.now();
}

byId("login").onsubmit = event => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  event.target.reset();
  refreshStatus();
};
byId("lookup").onsubmit = event => {
  event.preventDefault();
  const imsi = byId("imsi").value.replace(/\s/g, "");
  if (imsi) showHistory(`IMSI ${imsi}`, {imsi});
};
byId("history").onclose = () => {
  if (!byId("history").open) lookup = null;
};
document.onvisibilitychange = () => document.hidden || refreshStatus();
setInterval(drawFrame, 1000);
poll();
