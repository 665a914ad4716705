// The router as a whole: its figures and charts, its own parts, and the errors that it has logged.

function identityView({id, host, state, overloaded, uptime_seconds, version}, isStale) {
  const [word, tone] = isStale ? ["unknown", "dim"] : overloaded ? ["overloaded", "bad"] : [state, state === "running" ? "good" : "bad"];
  return [
    element("h1", "", id),
    element("strong", tone, word),
    element("span", "dim", `${host} · up ${age(uptime_seconds)} · Ringroad ${version}`),
  ];
}

function figuresView({history, peers, peers_open}) {
  const now = history.at(-1) ?? {requests: 0, failures: 0};
  const failing = now.requests ? Math.min(1, now.failures / now.requests) : 0;
  const figure = (heading, text, tone = "") => element("section", "", element("h2", "", heading), element("div", `figure ${tone}`, text));
  return [
    figure("Requests a second", whole(now.requests)),
    figure("Failed answers, last second", percent(failing), failureTone(failing)),
    figure("Latency, 99th percentile", milliseconds(now.p99_ms) ?? "–"),
    figure("Peers open", `${whole(peers_open)} of ${whole(peers)}`, peers_open < peers ? "warn" : ""),
  ];
}

function ratesView({history}) {
  return [
    element("h2", "", element("span", "plot", "Requests"), " and ", element("span", "bad", "failures"), " a second"),
    chart("Requests and failures a second", history, {requests: "plot", failures: "bad"}),
  ];
}

function latenciesView({history}) {
  return [
    element("h2", "", "Latency in ms: ", element("span", "plot", "median"), " and ", element("span", "warn", "99th percentile")),
    chart("Latency", history, {p99_ms: "warn", p50_ms: "plot"}),
  ];
}

// `samples` has one for each second. `tones` names the figures to draw, each with its colour.
function chart(label, samples, tones) {
  const left = 54, right = 554, top = 8, bottom = 98;
  const highest = Math.max(0.1, ...samples.flatMap(sample => Object.keys(tones).map(figure => sample[figure] ?? 0)));
  const step = 10 ** Math.floor(Math.log10(highest));
  const limit = step * [1, 2, 4, 6, 8, 10].find(factor => factor * step >= highest);
  const span = Math.max(30, samples.length);
  const x = index => right - (samples.length - 1 - index) * (right - left) / (span - 1);
  const y = value => bottom - (bottom - top) * value / limit;
  const gridLine = value => [
    shape("line", {x1: left, x2: right, y1: y(value), y2: y(value)}),
    shape("text", {x: left - 6, y: y(value) + 4, "text-anchor": "end"}, value.toLocaleString("en")),
  ];
  // A second without a figure breaks the line. `h0` makes a lone point visible.
  const line = figure => samples.map((sample, index) =>
    sample[figure] == null ? "" : `${samples[index - 1]?.[figure] == null ? "M" : "L"}${x(index)} ${y(sample[figure])}h0`).join("");
  return shape("svg", {viewBox: "0 0 560 120", role: "img", "aria-label": label},
    [0, limit / 2, limit].map(gridLine),
    Object.entries(tones).map(([figure, tone]) => shape("path", {class: tone, d: line(figure)})),
    shape("text", {x: left, y: bottom + 17}, `${span} s ago`),
    shape("text", {x: right, y: bottom + 17, "text-anchor": "end"}, "now"));
}

function partsView({store, recorder: {history, records}, workers}) {
  return [
    element("h2", "", "Store, history and records"),
    facts({
      "Store": store ? storeText(store) : "not in use",
      "History": `${counted(history.entries, "entry", "entries")} in ${bytes(history.bytes)}`,
      "Records": records ? recordsText(records) : "not configured",
    }),
    element("h2", "", "Workers"),
    plainTable(workers.map((worker, number) => ({number, ...worker})), [
      {heading: "Worker", width: 80, cell: worker => worker.number},
      {heading: "CPU", width: 80, cell: worker => worker.cpu},
      {heading: "Busy", width: 160, cell: ({utilisation}) => bar(utilisation, utilisation > 0.8 ? "bad" : "plot")},
      {heading: "Pending", isNumber: true, cell: worker => whole(worker.pending)},
    ]),
  ];
}

function storeText({kind, up, records, kept_writes}) {
  const rest = [kind, records != null && counted(records, "record"), kept_writes > 0 && `${counted(kept_writes, "write")} waiting`];
  return [element("span", up ? "good" : "bad", up ? "up" : "down"), ` · ${joined(rest)}`];
}

function recordsText({written, dropped}) {
  return [`${whole(written)} written · `, element("span", dropped ? "bad" : "", `${whole(dropped)} dropped`)];
}

const errorTable = new Table({
  name: "errors",
  pageSize: 8,
  key: ({peer, code, cause}) => JSON.stringify([peer, code, cause]),
  columns: [
    {heading: "Last seen", width: 90, isPlain: true, cell: error => SECONDS.format(new Date(error.time))},
    {heading: "Peer", isPlain: true, cell: error => error.peer},
    {heading: "Code", width: 250, isPlain: true, cell: error => resultText({...error, result: error.code, result_name: error.code_name})},
    {heading: "Cause", isPlain: true, cell: error => error.cause},
    {heading: "Times logged", width: 100, isNumber: true, cell: error => whole(error.times)},
  ],
});

function errorsView({recent_errors}) {
  return errorTable.view(recent_errors.toReversed(), [element("h2", "", "Recent errors"), !recent_errors.length && note("None")]);
}
