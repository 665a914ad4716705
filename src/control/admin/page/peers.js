// Every peer: its health, its links, what it announced, and its results.

const peerTable = new Table({
  name: "peers",
  pageSize: 15,
  key: peer => peer.host,
  sortedBy: "Health",
  searchIn: peer => [
    peer.host, inWords(peer.health), inWords(peer.state), peer.pools, peer.realm, peer.trusted ? "inside" : "outside",
    peer.announced?.product_name, peer.announced?.applications, peer.links.map(link => link.remote), failedResults(peer),
  ],
  details: peerDetails,
  columns: [
    nameColumn("Peer", peer => peer.host, peerNote),
    healthColumn(worse),
    {heading: "Links", width: 140, sortBy: peer => peer.state, cell: linksSummary},
    figureColumn("In/s", 64, peer => peer.requests_in_per_second, whole, "Requests from it in the last second"),
    figureColumn("Out/s", 64, peer => peer.requests_out_per_second, whole, "Requests to it in the last second"),
    ...performanceColumns(worse),
    figureColumn("Pending", 78, peer => peer.pending, whole, "Requests to it that await an answer"),
    figureColumn("Spare", 60, peer => peer.load, optional(load => percent(load / 65535)), "Its spare capacity, by its Load reports"),
  ],
});

const linkFailure = optional(({cause, seconds_ago}) => `${cause}, ${age(seconds_ago)} ago`);

function peerNote({trouble, links}) {
  const failures = links.map(link => link.last_failure).filter(isPresent).sort((a, b) => a.seconds_ago - b.seconds_ago);
  return troubleNote(trouble) ?? (failures.length > 0 && note(`Last link failure: ${linkFailure(failures[0])}`));
}

function linksSummary({state, links}) {
  const open = links.filter(link => link.state === "open");
  const text = links.length > 1 && state === "open" ? `${open.length} of ${links.length} open` : inWords(state);
  const duration = age((open[0] ?? links[0])?.age_seconds);
  return [text, duration && element("span", "dim", ` · ${duration}`)];
}

function peerDetails(peer) {
  const owner = {title: `peer ${peer.host}`, filters: {peer: peer.host}};
  const settings = facts({
    "Known from": peer.discovered ? "DNS" : peer.configured ? "the configuration" : "an accept rule",
    "Side": peer.trusted ? "inside" : "outside",
    "Pools": joined(peer.pools, ", "),
    "Draining": peer.draining && "yes",
    "Out of rotation": peer.out_of_rotation,
    "History": historyButton(owner.title, owner.filters, "Its failures and screening hits"),
  });
  return [
    block("Announced", peer.announced ? announcement(peer.announced) : "Nothing, as no link is open."),
    resultsByDirection(peer.last_minute, owner),
    block("Links", peer.links.length ? linksTable(peer.links) : "None"),
    block("Peer", settings),
  ];
}

function announcement(announced) {
  return facts({
    "Origin-Host": announced.origin_host,
    "Origin-Realm": announced.origin_realm,
    "Product-Name": announced.product_name,
    "Firmware-Revision": announced.firmware_revision,
    "Vendor-Id": announced.vendor_id,
    "Supported-Vendor-Id": joined(announced.supported_vendor_ids, ", "),
    "Host-IP-Address": joined(announced.host_ip_addresses, ", "),
    "Origin-State-Id": announced.origin_state_id,
    "Applications": joined(announced.applications, ", "),
  });
}

function linksTable(links) {
  const remote = link => [
    link.remote,
    link.paths?.map(path => note(`Path ${path.remote}: ${path.state}`)),
    link.last_failure && note(`Last failure: ${linkFailure(link.last_failure)}`),
  ];
  return plainTable(links, [
    {heading: "State", width: 100, isPlain: true, cell: link => inWords(link.state)},
    {heading: "For", width: 70, cell: link => age(link.age_seconds)},
    {heading: "Worker", width: 70, cell: link => link.worker},
    {heading: "Remote", isPlain: true, cell: remote},
  ]);
}

const peersView = feed => peerTable.view(feed.data ?? [], listTitle("Peers", feed));
