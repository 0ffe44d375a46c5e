// The live page: it asks the host for the view on show once a second, one request at a time.
"use strict";

const PAUSE = 1000; // milliseconds
const PATIENCE = 5000;
const SPARK_SPAN = 600; // seconds
const LOSSES = /^(dropped|rejected|unread|unwritten)_/; // gauges that should stay at zero

const byId = (id) => document.getElementById(id);
const clock = clockOf("local");
const plot = new Plot(clock);
const state = { page: 0, span: 0, heardAt: null, request: null, timer: null };

const tagOnShow = () => new URLSearchParams(location.hash.slice(1)).get("tag");
const link = (name, ...content) =>
  element("a", { href: `#${new URLSearchParams({ tag: name })}` }, content.length ? content : name);
const count = (number) => number.toLocaleString("en");

// Only what has changed is touched, so that a click, the focus and a selection outlive a refresh.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE || !old.cloneNode().isEqualNode(fresh.cloneNode())) {
    old.replaceWith(fresh);
    return;
  }
  const children = [...fresh.childNodes];
  while (old.childNodes.length > children.length) old.lastChild.remove();
  children.forEach((child, at) => (old.childNodes[at] ? patch(old.childNodes[at], child) : old.append(child)));
}

function fill(id, ...content) {
  const fresh = byId(id).cloneNode();
  fresh.append(...element("div", content).childNodes);
  patch(byId(id), fresh);
}

// Two decimals, and more only for a tag that is known far better than that
const decimals = ({ sigma }) => (sigma > 0 && sigma < 0.002 ? 4 : 2);
const figure = (number, digits) => (number === null ? "—" : (+number.toFixed(digits)).toFixed(digits)); // no -0.00
const measured = (tag, key) => (tag[key] === null ? "—" : `${figure(tag[key], decimals(tag))} ${tag.unit}`);
const spread = (tag) => (tag.sigma === null ? "" : `± ${figure(tag.sigma, decimals(tag) + 1)}`);

function qualityOf({ quality, reason, fault }) {
  const words = [quality, reason, fault !== reason && fault].filter(Boolean).join(" · ");
  if (quality === "bad") return badge("alarm", words);
  if (quality === "uncertain" || reason === "degraded") return badge("warning", words);
  return element("span.faint", "good");
}

// A spike leaves its sensor out for one reading, which is no fault.
const isFault = (why) => why && why !== "outlier";

function spark(points, now, sigma) {
  const shown = points.filter(([time]) => time >= now - SPARK_SPAN);
  const levels = shown.map(([, level]) => level).filter((level) => level !== null);
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const height = Math.max(high - low, 20 * sigma) || 1; // mere noise must look calm
  const span = Math.max(60, now - Math.min(...shown.map(([time]) => time)));
  let path = "", pen = "M";
  for (const [time, level] of shown) {
    const [x, y] = [150 - (150 * (now - time)) / span, 13 - (24 * (level - (low + high) / 2)) / height];
    if (level !== null) path += `${pen}${x.toFixed(1)} ${y.toFixed(1)}`;
    pen = level === null ? "M" : "L";
  }
  const [svg, line] = ["svg", "path"].map((kind) => document.createElementNS("http://www.w3.org/2000/svg", kind));
  svg.setAttribute("class", "spark");
  line.setAttribute("d", path);
  svg.append(line);
  return svg;
}

function showOverview(view, now, connections) {
  fill("alarms", alarmList(view.alarms, clock, now, (name) => (Object.hasOwn(connections, name) ? name : link(name))));
  const chip = ({ name, excluded }) =>
    link(name, isFault(excluded) ? badge(severityOf(excluded), `${name} · ${excluded}`) : name);
  const row = (tag) =>
    element(
      "tr",
      element("td.name", link(tag.name)),
      element("td.number.value", measured(tag, "value")),
      element("td.number.faint", spread(tag)),
      element("td", spark(tag.spark, now, tag.sigma)),
      element("td", qualityOf(tag)),
      element("td.wide", element("div.chips", tag.members.map(chip), tag.more_members > 0 && `and ${tag.more_members} more`)),
    );
  const headings = ["Tag", ">Value", ">Sigma", "Trend", "Quality", "Members"];
  fill("lines", view.found ? table(headings, view.lines.map(row)) : element("p.faint", "No tag has such a name."));

  const first = view.page * view.page_size;
  state.page = view.page;
  byId("paging").hidden = view.found <= view.page_size;
  byId("previous").disabled = view.page === 0;
  byId("next").disabled = first + view.lines.length >= view.found;
  fill("found", `${count(first + 1)} to ${count(first + view.lines.length)} of ${count(view.found)}`);
  showEpisodes("events", view.events, now);
}

function showEpisodes(id, episodes, now) {
  fill(id, episodes.length ? episodeTable(episodes, clock, now, link) : element("p.faint", "None so far."));
}

function showLinks({ connections, readings, dropped_readings, late_readings }) {
  const gauge = ([name, level]) => {
    const text = `${name.replaceAll("_", " ")} ${count(level)}`;
    return level > 0 && LOSSES.test(name) ? badge("warning", text) : element("span", text);
  };
  const row = ([name, { up, detail, gauges }]) =>
    element(
      "tr",
      element("td", name),
      element("td", up === false ? badge("alarm", "down") : element("span.faint", up ? "up" : "—")),
      element("td.wide", element("div.chips", detail && element("span", detail), Object.entries(gauges).map(gauge))),
    );
  const dropped = `${count(dropped_readings)} dropped`;
  fill(
    "links",
    table(["Connection", "Link", "Details"], Object.entries(connections).map(row)),
    element("p.faint", `${count(readings)} readings, ${count(late_readings)} late, `, dropped_readings ? badge("warning", dropped) : dropped),
  );
}

function showHeadline(tag) {
  const made = tag.members.length
    ? `Fused by ${tag.method}; needs ${tag.min_good} of ${tag.members.length} members.`
    : `Read from ${tag.source}, filtered by ${tag.method}. Spikes set aside: ${count(tag.spikes)}.`;
  const inGroup = ([group, why]) =>
    isFault(why) ? [" Left out of ", link(group), ": ", badge(severityOf(why), why)] : [" Member of ", link(group), "."];
  fill(
    "headline",
    element(
      "div.bar",
      element("h1", tag.name),
      element("span.value", measured(tag, "value")),
      element("span.faint", spread(tag)),
      tag.rate !== null && element("span.faint", `${tag.rate < 0 ? "−" : "+"}${figure(Math.abs(60 * tag.rate), 2)} ${tag.unit}/min`),
      qualityOf(tag),
      tag.reason !== "outlier" && element("span", MEANINGS[tag.reason] ?? ""),
    ),
    element("p", element("span.faint", made), tag.groups.map(inGroup)),
  );
}

function showMembers(tag) {
  const row = (member) =>
    element(
      "tr",
      element("td", link(member.name)),
      element("td.number.value", measured(member, "reading")),
      element("td.number.value", measured(member, "value")),
      element("td.number", member.weight === null ? "—" : `${Math.round(100 * member.weight)} %`),
      element("td.number", figure(member.offset, decimals(tag))),
      element("td.number", count(member.spikes)),
      element("td", qualityOf(member)),
      element("td.wide", isFault(member.excluded)
        ? [badge(severityOf(member.excluded), `left out · ${member.excluded}`), ` ${MEANINGS[member.excluded] ?? ""}`]
        : element("span.faint", "in use")),
    );
  const headings = ["Member", ">Reading", ">Filtered", ">Weight", ">Offset", ">Spikes", "Quality", "In the result"];
  fill("members", tag.members.length > 0 && table(headings, tag.members.map(row)));
}

async function showTag(tag, now) {
  byId("trend").hidden = byId("journal").hidden = byId("past").hidden = !tag;
  if (!tag) {
    fill("headline", element("h1", tagOnShow()), element("p", "The host has no tag of this name."));
    fill("members");
    return;
  }
  showHeadline(tag);
  showMembers(tag);
  fill("own-alarms", alarmList(tag.alarms, clock, now, link));
  showEpisodes("episodes", tag.trend.episodes.slice(0, 50), now);
  // A young host's few points fill the plot, and do not huddle at its edge.
  const start = Math.max(now - tag.span, Math.min(tag.trend.result.time[0] ?? now, now - 30));
  await plot.show((range) => withAlarmMarks(trendFigure(tag.trend, clock, range), tag.alarms, clock, range), [start, now]);
}

function showHealth({ tags, connections, status, open_alarms, standby }) {
  const down = Object.keys(connections).filter((name) => connections[name].up === false);
  fill(
    "counts",
    standby && element("strong", `${standby.role} · ${standby.active ? "active" : "standby"}`),
    element("span", `${count(tags.good)} good`),
    tags.uncertain > 0 && badge("warning", `${count(tags.uncertain)} uncertain`),
    tags.bad > 0 && badge("alarm", `${count(tags.bad)} bad`),
    open_alarms > 0 && badge("warning", `${count(open_alarms)} open alarm${open_alarms > 1 ? "s" : ""}`),
    down.length > 0 && badge("alarm", `link down: ${down.join(", ")}`),
    down.length === 1 && element("span.cause", connections[down[0]].detail),
    Boolean(standby?.fault) && [badge("alarm", "standby pair"), element("span.cause", standby.fault)],
  );
  warn(status === "stalled" && "The engine's heartbeat has stopped.");
}

function warn(trouble) {
  document.body.classList.toggle("lost", Boolean(trouble));
  byId("banner").hidden = !trouble;
  fill("banner", trouble && `■ ${trouble} The values below are not live.`);
  fill("pulse", trouble ? "Not live" : `Live · ${clock.text(state.heardAt)}`);
  document.title = [trouble && "NOT LIVE", tagOnShow(), "thermofuse"].filter(Boolean).join(" · ");
}

async function ask(request, name) {
  const [route, query] =
    name === null ? ["overview", { search: byId("search").value, page: state.page }] : ["tag", { name, span: state.span }];
  const patience = setTimeout(() => request.abort(), PATIENCE);
  try {
    const response = await fetch(`page/${route}?${new URLSearchParams(query)}`, { signal: request.signal });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(patience);
  }
}

async function refresh() {
  clearTimeout(state.timer);
  const request = (state.request = new AbortController());
  const name = tagOnShow();
  const answer = await ask(request, name);
  if (state.request !== request) return; // the user has moved on
  state.timer = setTimeout(refresh, PAUSE);
  if (!answer) {
    warn(`No answer from the host${state.heardAt ? ` since ${clock.text(state.heardAt)}` : ""}.`);
    return;
  }
  state.heardAt = answer.now;
  byId("overview").hidden = name !== null;
  byId("tag").hidden = name === null;
  showHealth(answer.health);
  showLinks(answer.health);
  if (name === null) showOverview(answer.view, answer.now, answer.health.connections);
  else await showTag(answer.view, answer.now);
}

function change(changes) {
  Object.assign(state, changes);
  plot.forgetZoom();
  spans.forEach((button, span) => button.setAttribute("aria-pressed", span === state.span));
  refresh();
}

const spans = ["10 minutes", "12 hours"].map((text) => element("button", text));
spans.forEach((button, span) => (button.onclick = () => change({ span })));
plot.tools.append(...spans);
byId("trend").append(plot.node);
byId("search").oninput = () => change({ page: 0 });
byId("previous").onclick = () => change({ page: Math.max(0, state.page - 1) });
byId("next").onclick = () => change({ page: state.page + 1 });
addEventListener("hashchange", () => (scrollTo(0, 0), change({})));
// Browsers slow a hidden tab's timers, so it is behind when it comes back.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
change({});
