// How figures and states are written. A figure that is missing gives null, which is not shown.

const optional = format => value => value == null ? null : format(value);
const NUMBERS = new Intl.NumberFormat("en", {maximumFractionDigits: 0});
const MINUTES = new Intl.DateTimeFormat(undefined, {timeStyle: "short", hourCycle: "h23"});
const SECONDS = new Intl.DateTimeFormat(undefined, {timeStyle: "medium", hourCycle: "h23"});
const DAYS = new Intl.DateTimeFormat(undefined, {dateStyle: "medium"});

const whole = optional(NUMBERS.format);
const counted = (count, one, many = `${one}s`) => `${whole(count)} ${count === 1 ? one : many}`;
const milliseconds = optional(ms => `${ms < 10 ? ms.toFixed(1) : whole(ms)} ms`);
const bytes = count => count < 1e6 ? `${whole(count / 1e3)} kB` : `${(count / 1e6).toFixed(1)} MB`;
const inWords = label => label.replaceAll("_", " ");
const joined = (parts, separator = " · ") => parts.filter(isPresent).join(separator);
const note = (...children) => element("small", "", children);

// Only none is 0%, and only all is 100%.
const percent = optional(part => {
  if (part > 0 && part < 0.001) return "<0.1%";
  if (part > 0.99 && part < 1) return `${Math.floor(1000 * part) / 10}%`;
  return `${(100 * part).toFixed(part > 0 && part < 0.1 ? 1 : 0)}%`;
});

const age = optional(seconds => {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
});

const failureTone = share => share >= 0.2 ? "bad" : share >= 0.01 ? "warn" : "";
const failureShare = optional(share => element("span", failureTone(share), percent(share)));

// The worst first, as the router orders them. Each has a sign and a word, for those who cannot tell the colours apart.
const HEALTH = {
  failing: ["bad", "✕"],
  out_of_rotation: ["bad", "✕"],
  slow: ["warn", "▲"],
  down: ["bad", "○"],
  draining: ["plot", "◐"],
  ok: ["good", "●"],
  idle: ["dim", "○"],
};
const HEALTHS = Object.keys(HEALTH);
const healthTone = health => HEALTH[health][0];
const healthBadge = health => element("span", `health ${healthTone(health)}`, `${HEALTH[health][1]} ${inWords(health)}`);

// Lower is worse. Of two with the same health, the one that fails more is the worse.
const healthRank = (health, share) => 2 * HEALTHS.indexOf(health) - (share ?? 0);

// Such as "1 failing · 1 slow · 298 ok".
function healthCounts(rows) {
  const counts = HEALTHS.map(health => [health, rows.filter(row => row.health === health).length]);
  return counts.filter(([, count]) => count).map(([health, count], index) =>
    [index > 0 && " · ", element("span", healthTone(health), `${whole(count)}\u00a0${inWords(health)}`)]);
}

const troubleNote = trouble => trouble && note(`${trouble.problem} (for ${age(trouble.since_seconds)})`);

// Of a failure, an attempt or an entry of the history.
function resultText({result, result_name, experimental}) {
  return result == null ? null : joined([experimental && "experimental", result, result_name], " ");
}

function bar(part, tone = "plot") {
  const filled = element("span", {class: tone, style: `width: ${Math.min(100, 100 * part)}%`});
  return [element("span", "bar", filled), percent(part)];
}

// Names and their values. Those without a value are left out.
function facts(values) {
  const present = Object.entries(values).filter(([, value]) => isPresent(value) && value.length !== 0);
  return element("dl", "", present.map(([name, value]) => [element("dt", {key: name}, name), element("dd", {key: name}, value)]));
}

const lines = texts => texts.map(text => element("div", {key: text}, text));
const block = (heading, ...children) => element("div", {key: heading}, element("h3", "", heading), children);
