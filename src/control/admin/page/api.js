// Reading from the admin port: one request at a time, and less often as replies grow.

const TIMEOUT_MS = 20_000;
const SHORTEST_PAUSE_MS = 1000;
// For a hidden tab, and for a token that was refused.
const IDLE_PAUSE_MS = 30_000;
// Each feed takes at most about this much from the network, and this part of the router's time.
const BYTES_PER_MS = 250;
const BUSY_SHARE = 0.1;

// The router answered, and said why not.
class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

let lastRequest = Promise.resolve();
// When the first request was sent that the router has not answered since.
let silentSince = null;

const storedToken = () => sessionStorage.getItem("token");

// Gives the reply's `body`, and the `pause` that its size and its delay ask for.
function read(path) {
  const request = lastRequest.then(() => readNow(path));
  lastRequest = request.catch(() => {});
  return request;
}

async function readNow(path) {
  const token = storedToken(), start = performance.now();
  silentSince ??= start;
  // A header's value is bytes, and `fetch` throws on any other character.
  const headers = token ? {Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`} : {};
  const reply = await fetch(path, {headers, signal: AbortSignal.timeout(TIMEOUT_MS)});
  const text = await reply.text();
  silentSince = null;
  if (!reply.ok) throw new Refusal(reply.status, errorIn(text) ?? `HTTP status ${reply.status}`);
  return {body: JSON.parse(text), pause: Math.max(text.length / BYTES_PER_MS, (performance.now() - start) / BUSY_SHARE)};
}

// A proxy in front of the router may answer with anything.
function errorIn(text) {
  try {
    return JSON.parse(text).error;
  } catch {
    return null;
  }
}

const errorText = error => error instanceof Refusal ? error.message : "the router does not answer";

// The latest reply from one path. It outlasts an error, to be shown as stale.
class Feed {
  data = null;
  error = null;
  receivedAt = null;
  pause = SHORTEST_PAUSE_MS;
  dueAt = 0;
  // The one that the latest request carried.
  token = null;

  constructor(path, longestPause) {
    Object.assign(this, {path, longestPause});
  }

  get isDue() {
    return performance.now() >= this.dueAt || this.token !== storedToken();
  }

  get needsToken() {
    return this.error?.status === 401;
  }

  async refresh() {
    this.token = storedToken();
    try {
      const {body, pause} = await read(this.path);
      Object.assign(this, {data: body, error: null, receivedAt: Date.now(), pause});
    } catch (error) {
      Object.assign(this, {error, pause: 2 * this.pause});
    }
    this.pause = Math.max(SHORTEST_PAUSE_MS, Math.min(this.pause, this.longestPause));
    this.dueAt = performance.now() + (document.hidden || this.needsToken ? IDLE_PAUSE_MS : this.pause);
  }
}

const feeds = {
  status: new Feed("v1/status", 5000),
  peers: new Feed("v1/peers", 30_000),
  partners: new Feed("v1/partners", 30_000),
};

// A list's heading, which says so when the list is older than the rest of the page.
function listTitle(heading, feed) {
  const asOf = feed.data && `as of ${SECONDS.format(feed.receivedAt)}`;
  return [
    element("h2", "", heading),
    note(feed.data ? healthCounts(feed.data) : !feed.error && "Reading…",
      !feed.error && feed.data && feed.pause > 5000 && ` · ${asOf}, and read every ${age(feed.pause / 1000)}`),
    feed.error && element("p", "bad", joined([`Cannot be read: ${errorText(feed.error)}`, asOf])),
  ];
}
