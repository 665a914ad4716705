// The history of a subscriber, a peer, a partner or a failure, in a dialog over the page.

const HISTORY_COUNT = 200;

// The latest search: its `title`, its `table`, and in time its `entries` or its `error`.
let lookup = null;

// `filters` are parameters of /v1/history.
async function showHistory(title, filters) {
  const parameters = Object.entries({...filters, count: HISTORY_COUNT}).filter(([, value]) => isPresent(value));
  const search = lookup = {title, table: historyTable()};
  draw();
  if (!byId("history").open) byId("history").showModal();
  try {
    const {body} = await read(`v1/history?${new URLSearchParams(parameters)}`);
    search.entries = body.map((entry, number) => ({number, ...entry})).reverse();
  } catch (error) {
    search.error = error;
  }
  draw();
}

function historyButton(title, filters, text = "History") {
  return element("button", {class: "text link", title: `History of ${title}`, onclick: () => showHistory(title, filters)}, text);
}

const historyColumn = cell => ({heading: "", width: 56, isPlain: true, cell});

function historyTable() {
  return new Table({
    name: "entries",
    pageSize: 20,
    key: entry => String(entry.number),
    details: entryDetails,
    columns: [
      {heading: "Time", width: 110, isPlain: true, cell: entry => timeOf(new Date(entry.time))},
      {heading: "Subscriber", width: 150, isPlain: true, cell: subscriberOf},
      {heading: "Request", width: 330, isPlain: true, cell: requestOf},
      {heading: "Cause", isPlain: true, cell: causeOf},
      {heading: "Attempts", width: 70, isNumber: true, cell: entry => entry.attempts.length},
      {heading: "Took", width: 80, isNumber: true, cell: entry => milliseconds(entry.milliseconds)},
    ],
  });
}

const timeOf = date => [SECONDS.format(date), note(DAYS.format(date))];

function subscriberOf({imsi, msisdn, public_identity, external_identifier, user_name, imei}) {
  return imsi ? historyButton(`IMSI ${imsi}`, {imsi}, imsi) : msisdn ?? public_identity ?? external_identifier ?? user_name ?? imei;
}

function requestOf(entry) {
  return [
    `${entry.application} ${entry.command} `, outcomeBadge(entry),
    note(`from ${entry.client}`),
    entry.from_partner && note(`from partner ${entry.from_partner}`),
    entry.to_partner && note(`to partner ${entry.to_partner}`),
  ];
}

const outcomeBadge = ({outcome}) => outcome === "failure" ? element("b", "bad", "failed") : element("b", "warn", "served");

function causeOf({cause, kind, error_message}, opener) {
  return [opener(cause ?? kind), error_message && note(`Error-Message: ${error_message}`)];
}

function entryDetails(entry) {
  const attempts = plainTable(entry.attempts, [
    {heading: "Peer and result", isPlain: true, cell: attempt => [attempt.peer, note(joined([inWords(attempt.outcome), resultText(attempt)]))]},
    {heading: "Took", width: 70, isNumber: true, cell: attempt => milliseconds(attempt.milliseconds)},
  ]);
  const hits = entry.screening && plainTable(entry.screening, [
    {heading: "Check", width: 160, cell: hit => hit.check},
    {heading: "Reaction", width: 80, cell: hit => hit.reaction},
    {heading: "Cause", isPlain: true, cell: hit => hit.cause},
  ]);
  const transaction = facts({
    "Time": entry.time,
    "Session-Id": entry.session_id,
    "MSISDN": entry.msisdn,
    "Public identity": entry.public_identity,
    "IMEI": entry.imei,
    "Origin-Host": entry.origin_host,
    "Destination-Realm": entry.destination_realm,
    "Destination-Host": entry.destination_host,
    "Route": entry.route != null && `routes[${entry.route}]`,
    "Pool": entry.pool,
    "Result": resultText(entry) ?? "no answer",
    "Answered by": entry.answered_by,
  });
  return [
    block("Transaction", transaction),
    element("div", "", block("Attempts", entry.attempts.length ? attempts : "It was sent to no peer."), hits && block("Screening hits", hits)),
  ];
}

function historyView({title, table, entries, error}) {
  const close = element("button", {onclick: () => byId("history").close()}, "Close");
  return [element("div", "tools", element("h2", "", `History of ${title}`), close), historyBody(table, entries, error)];
}

function historyBody(table, entries, error) {
  if (error) return element("p", "bad", `The search failed: ${errorText(error)}`);
  if (!entries) return element("p", "dim", "Searching…");
  if (!entries.length) return element("p", "", "Nothing found. The history keeps failures, retries and screening hits, and no plain successes.");
  const extent = entries.length < HISTORY_COUNT ? `${counted(entries.length, "entry", "entries")}, the latest first.`
    : `The latest ${HISTORY_COUNT} entries. “ringroad ctl history” finds the others.`;
  return table.view(entries, note(extent));
}
