// Draws the data of charts/trend.py: readings, result and band, exclusions, weights and offsets.
"use strict";

const INK = "#15191d";
const FAINT = "#59626b";
const GRID = "#dfe2e5";
const PAINT = { warning: "#c77700", alarm: "#c1121f" };
const TINT = { warning: "#ffd68a", alarm: "#f7b9bd" };
// Members differ in tone and in dash. Colour is kept for the abnormal.
const TONES = ["#5d7388", "#a39a8c", "#8fa3a0", "#76707f"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
const OPTIONS = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };

// Plotly reads a few HTML tags in any text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const shortened = (text) => (text.length > 28 ? `…${text.slice(-27)}` : text);

function curve(series, clock, name, line, more = {}) {
  const lonely = series.level.length < 3;
  return {
    x: series.time.map(clock.place),
    y: series.level,
    name: plain(shortened(name)),
    mode: lonely ? "lines+markers" : "lines",
    line,
    showlegend: false,
    ...more,
  };
}

// One closed outline for each stretch that has a value
function bandOf({ time, level, sigma }, clock) {
  const x = [], y = [];
  let run = [];
  for (let index = 0; index <= time.length; index++) {
    if (level[index] != null && sigma[index] != null) run.push(index);
    else if (run.length) {
      for (const side of [2, -2]) {
        for (const at of run) x.push(clock.place(time[at])), y.push(level[at] + side * sigma[at]);
        run.reverse();
      }
      x.push(null), y.push(null);
      run = [];
    }
  }
  const look = { fill: "toself", fillcolor: "rgba(21,25,29,0.13)", line: { width: 0 } };
  return { x, y, name: "±2σ", mode: "lines", hoverinfo: "skip", legendrank: 2, ...look };
}

function during(series, episodes) {
  const inside = (time) => episodes.some((e) => time >= e.start && time <= (e.end ?? Infinity));
  return { ...series, level: series.level.map((y, at) => (inside(series.time[at]) ? y : null)) };
}

// The range that holds some series between two times
function fitted(all, [from, to], least = 0) {
  let low = Infinity, high = -Infinity;
  for (const { time, level } of all) {
    level.forEach((y, at) => {
      if (y === null || (time[at + 1] ?? time[at]) < from || (time[at - 1] ?? time[at]) > to) return;
      (low = Math.min(low, y)), (high = Math.max(high, y));
    });
  }
  if (low > high) return [0, 1];
  const margin = Math.max(0.07 * (high - low), least) || 0.5;
  return [low - margin, high + margin];
}

function axis(more) {
  return { gridcolor: GRID, zeroline: false, fixedrange: true, automargin: true, ...more };
}

function frame(clock, range, height) {
  return {
    height,
    margin: { l: 64, r: 16, t: 30, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: FAINT },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "#fbfbfc",
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff", namelength: -1 },
    showlegend: true,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: axis({
      type: clock.type,
      range: range.map(clock.place),
      fixedrange: false,
      ...(clock.type === "linear" && { ticksuffix: " s", exponentformat: "none" }),
    }),
    annotations: [],
    shapes: [],
  };
}

// Lay panels of {title, height, axis} from top to bottom, over one time axis.
function stacked(panels, clock, range) {
  const gap = 30;
  const total = panels.reduce((sum, panel) => sum + panel.height + gap, -gap);
  const layout = frame(clock, range, total + 70);
  let top = total;
  panels.forEach((panel, index) => {
    const suffix = index ? index + 1 : "";
    const domain = [Math.max(0, top - panel.height) / total, top / total];
    layout[`yaxis${suffix}`] = axis({ domain, ...panel.axis });
    layout.xaxis.anchor = panel.id = `y${suffix}`;
    const where = { xref: "paper", yref: "paper", x: 0, y: domain[1], yanchor: "bottom" };
    const text = `<b>${plain(panel.title)}</b>`;
    layout.annotations.push({ text, showarrow: false, xanchor: "left", ...where });
    top -= panel.height + gap;
  });
  return layout;
}

function drawLanes(layout, panel, episodes, lanes, clock, [from, to]) {
  const hovers = { x: [], y: [], text: [] };
  for (const { who, why, start, end } of episodes) {
    const [left, right] = [Math.max(start, from), Math.min(end ?? to, to)];
    const [lane, severity] = [lanes.indexOf(who), severityOf(why)];
    const middle = clock.place((left + right) / 2);
    layout.shapes.push({
      type: "rect", yref: panel.id, y0: lane - 0.4, y1: lane + 0.4,
      x0: clock.place(left), x1: clock.place(right),
      fillcolor: TINT[severity], line: { color: PAINT[severity], width: 1 },
    });
    hovers.x.push(middle), hovers.y.push(lane), hovers.text.push(plain(`${who}: ${why}`));
    if (right - left > 0.007 * (why.length + 1) * (to - from)) {
      const look = { showarrow: false, font: { color: INK } };
      layout.annotations.push({ text: plain(why), x: middle, y: lane, yref: panel.id, ...look });
    }
  }
  const unseen = { mode: "markers", marker: { opacity: 0 }, showlegend: false };
  return { ...hovers, yaxis: panel.id, hoverinfo: "text", ...unseen };
}

function trendFigure(data, clock, range) {
  const { sensors, result, unit } = data;
  const episodes = data.episodes.filter((e) => (e.end ?? Infinity) >= range[0] && e.start <= range[1]);
  const lanes = [...new Set([data.name, ...sensors.map((sensor) => sensor.name)])].filter((name) =>
    episodes.some((episode) => episode.who === name),
  );
  const has = (key) => sensors.some((sensor) => sensor[key]?.level.some((y) => y !== null));
  const every = (key) => sensors.map((sensor) => sensor[key]);

  const main = {
    title: unit,
    height: data.fused ? 290 : 240,
    axis: { range: fitted([result, ...every("readings")], range), hoverformat: ".6~g" },
  };
  const faults = lanes.length > 0 && {
    title: data.fused ? "Left out, and faults" : "Faults",
    height: 24 * lanes.length,
    axis: {
      range: [lanes.length - 0.5, -0.5],
      tickvals: lanes.map((_, lane) => lane),
      ticktext: lanes.map((name) => plain(shortened(name))),
      showgrid: false,
    },
  };
  const weight = has("weight") && {
    title: "Weight",
    height: 80,
    axis: { range: [-0.06, 1.06], tickformat: ".0%", dtick: 0.5 },
  };
  const offset = has("offset") && {
    title: `Offset, ${unit}`,
    height: 80,
    axis: { range: fitted(every("offset"), range, 0.005), nticks: 4, hoverformat: ".3~g" },
  };
  const layout = stacked([main, faults, weight, offset].filter(Boolean), clock, range);

  const traces = [bandOf(result, clock)];
  const spikes = { time: [], level: [] };
  let anyLeftOut = false;
  sensors.forEach((sensor, index) => {
    const name = data.fused ? sensor.name : "reading";
    const color = TONES[index % TONES.length];
    const dashed = { color, width: 1.6, dash: DASHES[index % DASHES.length] };
    const group = { legendgroup: `sensor ${index}` };
    const inLegend = { showlegend: sensors.length <= 8, ...group };
    traces.push(curve(sensor.readings, clock, name, { ...dashed, width: 1 }, inLegend));
    const own = episodes.filter((episode) => episode.who === sensor.name);
    const leftOut = during(sensor.readings, own);
    if (own.length && leftOut.level.some((y) => y !== null)) {
      const more = { hoverinfo: "skip", showlegend: !anyLeftOut, legendrank: 1001 };
      const word = data.fused ? "left out" : "at fault";
      traces.push(curve(leftOut, clock, word, { color: PAINT.warning, width: 1.6 }, more));
      anyLeftOut = true;
    }
    for (const [key, panel] of Object.entries({ weight, offset })) {
      if (panel) traces.push(curve(sensor[key], clock, name, dashed, { yaxis: panel.id, ...group }));
    }
    spikes.time.push(...sensor.spikes.time), spikes.level.push(...sensor.spikes.level);
  });
  const first = { showlegend: true, legendrank: 1 };
  traces.push(curve(result, clock, "result", { color: INK, width: 2 }, first));
  if (spikes.time.length) {
    const marker = { symbol: "x-thin", size: 8, line: { color: PAINT.warning, width: 2 } };
    const more = { mode: "markers", marker, showlegend: true, legendrank: 1002 };
    traces.push(curve(spikes, clock, "spike set aside", {}, more));
  }
  if (faults) traces.push(drawLanes(layout, faults, episodes, lanes, clock, range));
  return { traces, layout };
}

// A plot that can be zoomed by dragging, and refits its panels to what is then in view.
// `show` takes a function from a range of seconds to a figure, and the range when not zoomed.
class Plot {
  constructor(clock) {
    this.clock = clock;
    this.zoom = null;
    this.area = element("div.plot");
    this.reset = element("button", { hidden: "" }, "Zoom out");
    this.reset.onclick = () => this.zoomTo(null);
    this.tools = element("div.tools", element("span.faint", "Drag to zoom."), this.reset);
    this.node = element("div", this.area, this.tools);
    // Drawing anew would cut a drag short.
    this.area.addEventListener("pointerdown", () => {
      this.dragging = true;
      addEventListener("pointerup", () => (this.dragging = false), { once: true });
    });
  }

  async show(figure, whole) {
    Object.assign(this, { figure, whole });
    if (!this.dragging) await this.draw();
  }

  forgetZoom() {
    this.zoom = null;
    this.reset.hidden = true;
  }

  async zoomTo(range) {
    this.zoom = range;
    this.reset.hidden = !range;
    await this.draw();
  }

  async draw() {
    const { traces, layout } = this.figure(this.zoom ?? this.whole);
    const fresh = !this.area.on;
    this.area.style.height = `${layout.height}px`;
    await Plotly.react(this.area, traces, { ...layout, legend: { ...layout.legend, uirevision: 1 } }, OPTIONS);
    if (!fresh) return;
    this.area.on("plotly_doubleclick", () => this.zoomTo(null));
    this.area.on("plotly_relayout", (change) => {
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (!ends.includes(undefined)) this.zoomTo(ends.map(this.clock.read));
    });
  }
}
