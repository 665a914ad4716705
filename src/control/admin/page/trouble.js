// The top of the page: what is failing, for whom, and since when.

// For a time in the status, which the router gives as an age.
function since(seconds) {
  const start = feeds.status.receivedAt - 1000 * seconds;
  return [(seconds < 86400 ? MINUTES : DAYS).format(start), element("span", "dim", ` · ${age(seconds)}`)];
}

const sinceColumn = {heading: "Since", width: 124, cell: row => since(row.since_seconds)};

const troubleTable = new Table({
  name: "troubles",
  pageSize: 6,
  key: ({kind, name}) => `${kind} ${name}`,
  columns: [
    {heading: "Health", width: 148, isPlain: true, cell: trouble => healthBadge(trouble.health)},
    {heading: "What", isPlain: true, cell: troubleSubject},
    {heading: "Problem", isPlain: true, cell: trouble => trouble.problem},
    sinceColumn,
    historyColumn(({kind, name}) => kind !== "router" && historyButton(`${kind} ${name}`, {[kind]: name})),
  ],
});

function troubleSubject({kind, name}) {
  const table = {peer: peerTable, pool: poolTable, partner: partnerTable}[kind];
  const onclick = () => table.reveal(name);
  return [element("span", "dim", `${kind} `), table ? element("button", {class: "text link", onclick}, name) : name];
}

// Requests can fail while nothing is in trouble, as when no route matches them.
function verdict({trouble, trouble_count, last_minute, failures}) {
  const share = last_minute?.failure_share ?? 0;
  const requests = !last_minute ? "No requests were answered in the last minute."
    : `${whole(last_minute.failures)} of ${counted(last_minute.requests, "request")} failed in the last minute (${percent(share)}).`;
  if (trouble_count > 0) {
    const tone = trouble.every(({health}) => health === "slow") && failureTone(share) !== "bad" ? "warn" : "bad";
    const unlisted = trouble_count > trouble.length && `The worst ${trouble.length} are listed here, and all are in the tables below.`;
    return {tone, headline: troubleHeadline(trouble, trouble_count), detail: joined([requests, unlisted], " ")};
  }
  const detail = `No peer, pool or partner is in trouble. ${requests}`;
  if (failureTone(share)) return {tone: failureTone(share), headline: `${percent(share)} of requests fail`, detail};
  const hasFailures = share > 0 || failures?.some(({outcome}) => outcome === "failure");
  return {tone: "good", headline: hasFailures ? "Nothing is in trouble, but some requests fail" : "All is well", detail};
}

// Such as "1 peer failing, 2 peers slow".
function troubleHeadline(listed, total) {
  const groups = new Map();
  for (const {kind, name, health} of listed) {
    const subject = kind === "router" ? `Router ${name}` : kind, key = `${subject} ${health}`;
    groups.set(key, {kind, subject, health, count: (groups.get(key)?.count ?? 0) + 1});
  }
  const clauses = [...groups.values()].map(({kind, subject, health, count}) =>
    kind === "router" ? `${subject} ${inWords(health)}` : `${counted(count, subject)} ${inWords(health)}`);
  // The router's list ends within the last group.
  if (total > listed.length) return `${whole(total)} in trouble: ${[...clauses.slice(0, -1), `at least ${clauses.at(-1)}`].join(", ")}`;
  return clauses.join(", ");
}

function troubleView(status) {
  const {tone, headline, detail} = verdict(status);
  return troubleTable.view(status.trouble, [element("h2", tone, headline), element("p", "dim", detail)]);
}

const failureTable = new Table({
  name: "failures",
  pageSize: 4,
  key: ({kind, cause, check, partner, result}) => JSON.stringify([kind, cause, check, partner, result]),
  details: failureDetails,
  columns: [
    {heading: "Outcome", width: 76, isPlain: true, cell: outcomeBadge},
    {heading: "Cause", isPlain: true, cell: failureCause},
    {heading: "For", width: 380, cell: failureClients},
    {heading: "Count", width: 90, isNumber: true, hint: "Since it began", cell: failure => whole(failure.count)},
    {...sinceColumn, width: 136},
    historyColumn(failureHistory),
  ],
});

function failureCause({cause, kind, servers}, opener) {
  return [opener(cause ?? inWords(kind)), servers.names.length > 0 && note("at ", firstOf(servers))];
}

function failureClients({partner, clients}) {
  return partner ? [`partner ${partner}`, note(firstOf(clients))] : firstOf(clients);
}

// The router names a few, and says whether there are more.
function firstOf({names, more}) {
  const others = more ? "others" : names.length > 1 && `${names.length - 1}\u00a0more`;
  return [names[0], others && element("span", "dim", ` and ${others}`)];
}

const allOf = ({names, more}) => lines(more ? [...names, "and others"] : names);

function failureDetails(failure) {
  return [
    facts({
      "Result": resultText(failure),
      "Commands": allOf(failure.commands),
      "Kind": failure.kind,
      "Check": failure.check,
      "Last seen": `${age(failure.last_seconds_ago)} ago`,
    }),
    facts({"Clients": allOf(failure.clients), "Servers": allOf(failure.servers)}),
  ];
}

function failureHistory({kind, cause, check, partner, result, experimental}) {
  const code = result != null && `${experimental ? "experimental" : "plain"}_${result}`;
  return historyButton(joined([`“${cause ?? kind}”`, partner], " for partner "), {kind, check, partner, result: code});
}

function failuresView({failures}) {
  return failures?.length > 0 && failureTable.view(failures, element("h2", "", "Ongoing failures, retries and screening hits"));
}
