// Every roaming partner: its health, how it is reached, its results and its screening hits.

const screeningHits = partner => Object.values(partner.screening_hits).reduce((sum, count) => sum + count, 0);
const rateLimited = partner => partner.in.rate_limited + partner.out.rate_limited;

const partnerTable = new Table({
  name: "partners",
  pageSize: 15,
  key: partner => partner.id,
  sortedBy: "Health",
  searchIn: partner => [
    partner.id, inWords(partner.health), partner.plmns, partner.realms, partner.imsi_prefixes, partner.via, partner.pool,
    Object.keys(partner.screening_hits), failedResults(partner),
  ],
  details: partnerDetails,
  columns: [
    nameColumn("Partner", partner => partner.id, partner => troubleNote(partner.trouble)),
    healthColumn(worse),
    {heading: "PLMNs", width: 140, sortBy: partner => partner.plmns[0], cell: partner => firstOf({names: partner.plmns})},
    figureColumn("In", 64, partner => partner.last_minute.in?.requests, whole, "Requests from it in the last minute"),
    figureColumn("Out", 64, partner => partner.last_minute.out?.requests, whole, "Requests to it in the last minute"),
    ...performanceColumns(worse),
    figureColumn("Limited", 78, rateLimited, whole, "Requests that a rate limit has refused since the start"),
    figureColumn("Hits", 60, screeningHits, whole, "Screening hits since the start"),
  ],
});

function partnerDetails(partner) {
  const owner = {title: `partner ${partner.id}`, filters: {partner: partner.id}};
  const limits = Object.entries(partner.rate_limit ?? {}).map(([direction, rate]) => `${whole(rate)} a second ${direction}`);
  const settings = facts({
    "PLMNs": joined(partner.plmns, ", "),
    "Realms": joined(partner.realms, ", "),
    "IMSI prefixes": joined(partner.imsi_prefixes, ", "),
    "Via": joined(partner.via, ", "),
    "Pool": partner.pool,
    "Rate limit": joined(limits, ", "),
    "History": historyButton(owner.title, owner.filters, "Its failures and screening hits"),
  });
  const totals = ({requests, failures, rate_limited}) => `${whole(requests)} · ${whole(failures)} failed · ${whole(rate_limited)} rate limited`;
  const hits = Object.entries(partner.screening_hits).map(([check, count]) =>
    element("div", {key: check}, historyButton(`${check} at ${owner.title}`, {...owner.filters, check}, check), ` ${whole(count)}`));
  return [
    block("Partner", settings),
    resultsByDirection(partner.last_minute, owner),
    block("Since the start", facts({"Requests to it": totals(partner.out), "Requests from it": totals(partner.in), "Screening hits": hits})),
  ];
}

// A router that is no edge agent has none, and shows no section.
const partnersView = feed => (feed.data?.length > 0 || feed.error) && partnerTable.view(feed.data ?? [], listTitle("Partners", feed));
