// The journal of alarms: as a list with the open ones first, and as marks on a trend.
"use strict";

const MARKS = { alarm: "square", warning: "triangle-up", info: "circle-open" };

function alarmList({ open, more_open, recent }, clock, now, name) {
  const row = (isOpen) => ({ time, tag, event, message, severity }) =>
    element(
      isOpen ? "tr.open" : "tr.faint",
      element("td.time", clock.text(time)),
      element("td", name(tag)),
      element("td", isOpen ? badge(severity === "alarm" ? "alarm" : "warning", event) : event),
      element("td.wide", message.startsWith(`${tag}: `) ? message.slice(tag.length + 2) : message),
      element("td.number", isOpen && `open, ${timeSpan(Math.max(1, Math.round(now - time)))}`),
    );
  const more = more_open > 0 && element("tr", element("td", { colspan: 5 }, `and ${more_open} more open alarms`));
  const rows = [open.map(row(true)), more, recent.map(row(false))];
  return [
    !open.length && element("p.faint", "No alarm is open."),
    open.length + recent.length > 0 && table(["Time", "Tag", "Event", "What happened", ">State"], rows),
  ];
}

// A line through all panels for each event, with a mark at the top that says what it was
function withAlarmMarks({ traces, layout }, { open, recent }, clock, [from, to]) {
  const events = [...open, ...recent].filter(({ time }) => time >= from && time <= to);
  if (!events.length) return { traces, layout };
  const colours = events.map(({ severity }) => PAINT[severity] ?? FAINT);
  const x = events.map(({ time }) => clock.place(time));
  x.forEach((at, index) => {
    const line = { color: colours[index], width: 1, dash: "dot" };
    layout.shapes.push({ type: "line", yref: "paper", y0: 0, y1: 1, x0: at, x1: at, line });
  });
  const [low, high] = layout.yaxis.range;
  traces.push({
    x,
    y: x.map(() => high - 0.03 * (high - low)),
    text: events.map(({ message }) => plain(message.slice(0, 120))),
    name: "alarm event",
    mode: "markers",
    marker: { symbol: events.map(({ severity }) => MARKS[severity]), color: colours, size: 10 },
    hoverinfo: "text",
    cliponaxis: false,
    legendrank: 1003,
  });
  return { traces, layout };
}
