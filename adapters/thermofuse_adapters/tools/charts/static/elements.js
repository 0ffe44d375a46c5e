// Small pieces of a page. Text only ever goes in as text, so a tag's name cannot become markup.
"use strict";

const MEANINGS = {
  outlier: "a spike was set aside",
  degraded: "a member is left out",
  source: "the source calls its reading uncertain",
  disagree: "the members disagree, and nothing shows which is wrong",
  "too-few": "too few members are left",
  held: "no usable reading, so the last value is held",
  inferred: "its sensor has failed, so the value is estimated from the neighbours",
  waiting: "no reading yet",
  "no-link": "the link to the source is down",
  sensor: "the sensor has failed",
  stale: "the readings have stopped",
  plugin: "a plugin failed",
  "out-of-service": "taken out of service",
  drift: "drifting away from the others",
  jump: "jumped away from the others",
  frozen: "the reading no longer changes",
  noisy: "far noisier than it was",
};

const FAILURES = new Set(["waiting", "no-link", "sensor", "stale", "plugin"]);
const severityOf = (why) => (FAILURES.has(why) ? "alarm" : "warning");

// element("td.number", {title: "…"}, "text", child, [more])
function element(selector, ...parts) {
  const [kind, ...classes] = selector.split(".");
  const made = document.createElement(kind);
  if (classes.length) made.className = classes.join(" ");
  for (const part of parts.flat(Infinity)) {
    if (part === null || part === undefined || part === false) continue;
    if (part.constructor !== Object) made.append(part);
    else for (const [key, value] of Object.entries(part)) made.setAttribute(key, value);
  }
  return made;
}

// A heading that begins with ">" stands over numbers.
function table(headings, rows) {
  const heading = (text) => element(text[0] === ">" ? "th.number" : "th", text.replace(/^>/, ""));
  const head = element("thead", element("tr", headings.map(heading)));
  return element("div.scroll", element("table", head, element("tbody", rows)));
}

// The abnormal has a colour, a shape and a word.
function badge(severity, text) {
  const shape = element("span", { "aria-hidden": "true" }, severity === "alarm" ? "■ " : "▲ ");
  return element(`span.badge.${severity}`, shape, text);
}

function timeSpan(seconds) {
  if (seconds < 9.95) return `${+seconds.toPrecision(2)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${(seconds / 3600).toFixed(1)} h`;
  return `${(seconds / 86400).toFixed(1)} days`;
}

// How seconds are put on an axis and in text: "local", "utc" or "elapsed".
function clockOf(kind) {
  if (kind === "elapsed") {
    return { type: "linear", place: (s) => s, read: (x) => x, text: (s) => `${+s.toFixed(1)} s` };
  }
  const shift = (s) => (kind === "local" ? -60 * new Date(s * 1000).getTimezoneOffset() : 0);
  const place = (s) => new Date((s + shift(s)) * 1000).toISOString().slice(0, 23).replace("T", " ");
  const read = (x) => {
    const whole = x + "0000-01-01 00:00:00".slice(x.length);
    const seconds = Date.parse(`${whole.slice(0, 23).replace(" ", "T")}Z`) / 1000;
    return seconds - shift(seconds);
  };
  return { type: "date", place, read, text: (s) => place(s).slice(0, 19) };
}

function episodeTable(episodes, clock, now, name, lasting = " so far") {
  const row = ({ who, why, group, start, end }) =>
    element(
      "tr",
      element("td.time", clock.text(start)),
      element("td", name(who)),
      element("td", end === null ? badge(severityOf(why), why) : why),
      element("td.wide", MEANINGS[why] ?? "", group && ["; left out of ", name(group)]),
      element(
        "td.number",
        why === "outlier" ? "" : timeSpan(Math.max(0, (end ?? now) - start)),
        end === null && lasting,
      ),
    );
  return table(["From", "Tag", "Why", "What happened", ">For"], episodes.map(row));
}
