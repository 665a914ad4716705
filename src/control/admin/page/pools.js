// Every pool, and in an opened one its members.

const poolFigure = (pool, figure) => pool.last_minute?.[figure];

const poolTable = new Table({
  name: "pools",
  pageSize: 8,
  key: pool => pool.id,
  sortedBy: "Health",
  searchIn: pool => [pool.id, inWords(pool.health), pool.members.map(member => member.host)],
  details: membersView,
  columns: [
    nameColumn("Pool", pool => pool.id, pool => troubleNote(pool.trouble)),
    {...healthColumn(poolFigure), sortBy: poolRank},
    {heading: "Members", width: 316, sortBy: pool => -pool.members.length, cell: pool => healthCounts(pool.members)},
    figureColumn("Requests", 90, pool => poolFigure(pool, "requests"), whole, "In the last minute"),
    ...performanceColumns(poolFigure),
  ],
});

// A pool that is down serves nobody. Of the pools that are well, those with members in trouble come first.
function poolRank(pool) {
  if (pool.health === "down") return -Infinity;
  const troubled = pool.members.filter(member => ["bad", "warn"].includes(healthTone(member.health))).length;
  return healthRank(pool.health, pool.health === "ok" ? troubled / pool.members.length : poolFigure(pool, "failure_share"));
}

// By pool, for those that have been opened.
const memberTables = new Map();
const memberFigure = (member, figure) => member.peer?.last_minute.out?.[figure];

function memberTable(pool) {
  const peerButton = ({host, peer}) => element("button", {class: "text link", onclick: () => peerTable.reveal(peer?.host ?? host)}, host);
  return new Table({
    name: `members of ${pool}`,
    pageSize: 10,
    key: member => member.host,
    sortedBy: "Health",
    searchIn: member => [member.host, inWords(member.health), member.tier ? "standby" : ""],
    columns: [
      {heading: "Member", isPlain: true, sortBy: member => member.host, cell: peerButton},
      healthColumn(memberFigure),
      figureColumn("Tier", 90, member => member.tier, tier => tier ? `standby ${tier}` : 0),
      figureColumn("Weight", 74, member => member.weight, whole),
      {heading: "Share", width: 140, hint: "Of the last second's requests", sortBy: member => -member.share, cell: member => bar(member.share)},
      ...performanceColumns(memberFigure),
    ],
  });
}

function membersView(pool) {
  if (!memberTables.has(pool.id)) memberTables.set(pool.id, memberTable(pool.id));
  const peers = new Map(feeds.peers.data?.map(peer => [peer.host.toLowerCase(), peer]));
  const members = pool.members.map(member => ({...member, peer: peers.get(member.host.toLowerCase())}));
  const title = element("h3", "", `${counted(members.length, "member")} · balance: ${inWords(pool.balance)}`);
  return memberTables.get(pool.id).view(members, title);
}

const poolsView = ({pools}) => pools.length > 0 && poolTable.view(pools, [element("h2", "", "Pools"), note(healthCounts(pools))]);
