// Lays out the report from the data that it carries. A plot is drawn when it comes into view.
"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const clock = clockOf(report.clock);
const whole = report.range[1] > report.range[0] ? report.range : [report.range[0] - 1, report.range[0] + 1];
const places = new Map(report.tags.map((tag, place) => [tag.name, place]));
const link = (name) => element("a", { href: `#tag-${places.get(name)}` }, name);
const MAX_EPISODES = 12;
const CLOSE_UP = 150; // points

const undrawn = new Map();
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);

function draw(node) {
  watcher.unobserve(node);
  undrawn.get(node)?.();
  undrawn.delete(node);
}
addEventListener("beforeprint", () => [...undrawn.keys()].forEach(draw));

function plotOf(tag, figure) {
  const plot = new Plot(clock);
  const { time } = tag.trend.result;
  if (time.length > 2 * CLOSE_UP) {
    const closeUp = element("button", "Close-up");
    closeUp.onclick = () => {
      const [from, to] = plot.zoom ?? whole;
      const middle = Math.max(0, time.findIndex((seconds) => seconds >= (from + to) / 2));
      const first = Math.min(Math.max(0, middle - CLOSE_UP / 2), time.length - 1 - CLOSE_UP);
      plot.zoomTo([time[first], time[first + CLOSE_UP]]);
    };
    plot.tools.append(closeUp);
  }
  if (tag.thinned) plot.tools.prepend(element("span.faint", "Thinned to its highs and lows."));
  undrawn.set(plot.node, () => plot.show(figure, whole));
  watcher.observe(plot.node);
  return plot.node;
}

function answer(question, { headline, details }) {
  const unbroken = (text) => text.replace(/(\d) (?=[°%]|(s|min|h|K)\b)/g, "$1\u00a0");
  const points = element("ul", details.map((detail) => element("li", unbroken(detail))));
  return element("section", element("h2", question), element("p.headline", unbroken(headline)), points);
}

const FIGURES = [">Noise before", ">Noise after", ">Change", ">Lag added", ">Spikes set aside", "Faults found"];

function figures({ before, after, gain, lag, spikes, faults }) {
  const fault = ([why, extent]) => element("span", badge(severityOf(why), why), ` ${extent}`);
  const [brief, cause] = lag.split(": ");
  return [
    [before, after, gain].map((text) => element("td.number", text)),
    element(cause ? "td.number.faint" : "td.number", cause ? { title: cause } : null, brief),
    element("td.number", spikes.toLocaleString("en")),
    element("td.wide", faults.length ? element("div.faults", faults.map(fault)) : element("span.faint", "none")),
  ];
}

function summary() {
  const row = (tag) =>
    element(
      tag.trend.fused ? "tr.group" : "tr",
      element("td", link(tag.name), tag.trend.fused && element("span.faint", ` group of ${tag.trend.sensors.length}`)),
      element("td.number", tag.rows.toLocaleString("en")),
      figures(tag),
    );
  return element(
    "section",
    element("h2", "Every tag ", element("span.faint", "the worst sensor first")),
    table(["Tag", ">Readings", ...FIGURES], report.tags.map(row)),
  );
}

// Each estimator over the same readings, on the same scales
function comparisonFigure(tag, range) {
  const readings = tag.trend.sensors.map((sensor) => sensor.readings);
  const scale = fitted([...readings, ...tag.trials.map((trial) => trial.result)], range);
  const panels = tag.trials.map((trial) => ({
    title: `${trial.method}: noise ${trial.after}, lag ${trial.lag.split(": ")[0]}`,
    height: 110,
    axis: { range: scale, nticks: 4, hoverformat: ".6~g" },
  }));
  const layout = { ...stacked(panels, clock, range), showlegend: false };
  const traces = tag.trials.flatMap((trial, index) => {
    const yaxis = panels[index].id;
    return [
      readings.map((series) => curve(series, clock, "reading", { color: "#aeb6bd", width: 1 }, { yaxis })),
      curve(trial.result, clock, trial.method, { color: INK, width: 1.5 }, { yaxis }),
    ].flat();
  });
  return { traces, layout };
}

function comparison(tag) {
  const row = (trial) => element("tr", element("td", trial.method), figures(trial));
  const fused = tag.trend.fused ? ", on every member" : "";
  return [
    element("h3", "Estimators side by side ", element("span.faint", `each with its default settings${fused}`)),
    table(["Estimator", ...FIGURES], tag.trials.map(row)),
    report.not_compared.length > 0 && element("p.faint", `Left out, for needing a setting: ${report.not_compared.join(", ")}.`),
    !tag.trend.fused && plotOf(tag, (range) => comparisonFigure(tag, range)),
  ];
}

function section(tag, place) {
  const { episodes, fused, sensors } = tag.trend;
  const settings = Object.entries(tag.settings).map(([key, value]) => `, ${key} = ${JSON.stringify(value)}`);
  const distance = (sensor, index) => [index ? ", " : "", link(sensor.name), ` ${tag.distances[index]}`];
  const latest = episodes.length > MAX_EPISODES ? `the latest ${MAX_EPISODES}` : "";
  return element(
    "section",
    { id: `tag-${place}` },
    element(
      "div.bar",
      element("h2", tag.name),
      element("span.faint", `${fused ? "fused" : "filtered"} by ${tag.method}`, settings),
      element("span.end", `Noise ${tag.before} → ${tag.after}. Lag ${tag.lag}.`),
    ),
    fused && element("p.faint", "Mean distance from the result: ", sensors.map(distance)),
    plotOf(tag, (range) => trendFigure(tag.trend, clock, range)),
    episodes.length > 0 && [
      element("h3", "Faults and exclusions ", element("span.faint", latest)),
      episodeTable(episodes.slice(0, MAX_EPISODES), clock, whole[1], link, " to the end"),
    ],
    tag.trials.length > 0 && comparison(tag),
  );
}

const since = report.clock === "utc" ? `, from ${clock.text(report.range[0])} UTC` : "";
document.getElementById("extent").append(report.extent + since);
const first = answer("What does this record show?", report.found);
const faulty = report.tags.find((tag) => tag.name === report.shown);
const faultFigure = (range) => {
  const sensors = faulty.trend.sensors.map(({ weight, offset, ...rest }) => rest);
  return trendFigure({ ...faulty.trend, sensors }, clock, range);
};
if (faulty) first.append(plotOf(faulty, faultFigure));
first.append(...report.next.map(([purpose, command]) => element("p", `${purpose}: `, element("code", command))));
document.getElementById("findings").append(
  element("div.answers", first),
  element("div.answers", answer("Which sensor is worst?", report.worst), answer("What do I gain?", report.gain)),
  summary(),
  ...report.tags.map(section),
);
if (report.sampled) {
  const note = "The record is long, so noise and lag come from stretches spread evenly over it. Spikes and faults are counted over all of it.";
  document.getElementById("method").append(element("p", note));
}
