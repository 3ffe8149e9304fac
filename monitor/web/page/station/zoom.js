// The stored waveforms of a part of the day, with their picks and events.

import { unpack } from "../feed.js";
import { colour } from "../plot.js";
import { byId, duration, element, multipleFor, setText, size, utc } from "../text.js";
import { Charts, orNull } from "../chart.js";
import { ask } from "./requests.js";

const [SHORTEST_S, LONGEST_S] = [0.5, 3600];
const LISTED_EVENTS = 12;

const charts = new Charts(byId("zoom"));

function drawPicks(chart, picks) {
  const { ctx: pen, bbox } = chart;
  pen.save();
  Object.assign(pen, { font: `600 ${11 * devicePixelRatio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "top" });
  for (const [time, phase] of picks) {
    const x = chart.valToPos(time, "x", true);
    pen.fillStyle = colour(phase.toLowerCase());
    pen.fillRect(x, bbox.top, devicePixelRatio, bbox.height);
    pen.fillText(phase, x + 3 * devicePixelRatio, bbox.top);
  }
  pen.restore();
}

// Return the chart plan for a trace. A thinned trace is drawn from each step's minimum to its
// maximum.
function plan(trace, picks, onSelect) {
  const values = trace.is_thinned ? trace.values : trace.values.filter((_, n) => n % 2);
  const step = trace.is_thinned ? trace.step_s / 2 : trace.step_s;
  const [factor, unit] = multipleFor(values.reduce((peak, value) => Math.max(peak, Math.abs(value) || 0), 0), trace.unit);
  return {
    title: `${trace.stream}, ${unit}`,
    data: [Array.from(values, (_, n) => trace.start + n * step), orNull(values, factor)],
    series: [{ tone: "trace", pxAlign: 0, points: { show: false } }],
    onDraw: (chart) => drawPicks(chart, picks),
    height: 140,
    group: "zoom",
    decimals: 2,
    onSelect,
  };
}

export function withinLimits([from, to]) {
  const half = Math.min(Math.max(to - from, SHORTEST_S), LONGEST_S - 0.01) / 2;
  return [-half, half].map((offset) => +((from + to) / 2 + offset).toFixed(3));
}

// Show the waveforms of `span`. `shown` has the stream and the filter settings, and `onSelect` is
// called with any time span that the viewer drags over.
export function showZoom(span, shown, onSelect) {
  byId("zoom-card").hidden = !span;
  if (!span) return;
  const [start, end] = span;
  const [net, sta, loc, cha] = shown.stream.split(".");
  const [from, to] = span.map((time) => new Date(1000 * time).toISOString().slice(0, -1));
  const query = { net, sta, loc: loc || "--", cha: cha.length === 3 ? `${cha.slice(0, 2)}?` : "*", start: from, end: to };
  byId("miniseed").href = `../fdsnws/dataselect/1/query?${new URLSearchParams(query)}`;
  byId("add-event").href = `../events/~new#${new URLSearchParams({ station: `${net}.${sta}`, start, end })}`;
  const show = ({ traces, picks, events }) => {
    const chosenFirst = traces.map(unpack).sort((one, other) => (other.stream === shown.stream) - (one.stream === shown.stream));
    setText("zoom-note", `${duration(end - start)} from ${utc(start, 1)}${traces.length ? " · drag to zoom" : " · no data"}`);
    charts.show(chosenFirst.map((trace) => plan(trace, picks, onSelect)), span);
    const link = (event) =>
      element("a", { href: `../events/${encodeURIComponent(event.id)}` }, `${size(event)} at ${utc(event.time).slice(11)}, ${event.distance_km == null ? "not picked here" : `${event.distance_km.toFixed(0)} km away`} ›`);
    byId("zoom-events").replaceChildren(...events.slice(0, LISTED_EVENTS).map(link));
  };
  return ask("waveforms", { ...shown, start, end }, show, (words) => setText("zoom-note", words));
}
