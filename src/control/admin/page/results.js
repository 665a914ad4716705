// The last minute's results by code: the router's, a peer's or a partner's.

// `owner` has the `title` and the `filters` of the history that a failure's code leads to.
function resultsTable({requests, results}, owner) {
  return plainTable(results, [
    {heading: "Result", isPlain: true, cell: result => resultLabel(result, owner)},
    {heading: "Count", width: 80, isNumber: true, cell: ({count}) => whole(count)},
    {heading: "Share", width: 136, isPlain: true, cell: ({count, failure}) => bar(Math.min(1, count / requests), failure ? "bad" : "good")},
  ]);
}

function resultLabel({result, name, failure}, owner) {
  const text = result === "none" ? "no answer" : joined([inWords(result), name], " ");
  const isCode = /^(experimental_)?\d+$/.test(result);
  if (!failure || !isCode) return text;
  const filter = result.startsWith("experimental_") ? result : `plain_${result}`;
  return historyButton(joined([text, owner?.title], " at "), {...owner?.filters, result: filter}, text);
}

// One block for each direction that had traffic.
function resultsByDirection(lastMinute, owner) {
  const inDirection = (period, heading) => period && block(heading, periodSummary(period), resultsTable(period, owner));
  if (!lastMinute.in && !lastMinute.out) return block("Results", "It had no requests in the last minute.");
  return [
    inDirection(lastMinute.out, "Requests to it, in the last minute"),
    inDirection(lastMinute.in, "Requests from it, in the last minute"),
  ];
}

function periodSummary({requests, failures, mean_ms, p99_ms}) {
  const latency = mean_ms != null && `mean ${milliseconds(mean_ms)}, 99% within ${milliseconds(p99_ms)}`;
  return element("p", "", joined([counted(requests, "request"), `${whole(failures)} failed`, latency]));
}

// The higher of the two directions' figures, so that one direction does not hide the other's trouble.
function worse({last_minute}, figure) {
  const values = [last_minute.in?.[figure], last_minute.out?.[figure]].filter(isPresent);
  return values.length ? Math.max(...values) : null;
}

const failedResults = ({last_minute}) => [last_minute.in, last_minute.out]
  .flatMap(period => period?.results ?? []).filter(({failure}) => failure).flatMap(({result, name}) => [result, name]);

// The columns that pools, members, peers and partners share. `figure(row, name)` gives one of the last minute.
function healthColumn(figure) {
  const sortBy = row => healthRank(row.health, figure(row, "failure_share"));
  return {heading: "Health", width: 148, isPlain: true, sortBy, cell: row => healthBadge(row.health)};
}

function performanceColumns(figure) {
  return [
    figureColumn("Failed", 68, row => figure(row, "failure_share"), failureShare, "The share of the last minute's requests that failed"),
    figureColumn("Mean", 78, row => figure(row, "mean_ms"), milliseconds, "The last minute's mean latency"),
    figureColumn("99%", 78, row => figure(row, "p99_ms"), milliseconds, "99% of the last minute's requests took no longer"),
  ];
}

function resultsView({last_minute}) {
  return [
    element("h2", "", "Results in the last minute"),
    last_minute ? resultsTable(last_minute) : element("p", "dim", "No requests were answered."),
  ];
}
