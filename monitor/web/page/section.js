// An event's record section and its residuals.

import { curvesFor } from "./feed.js";
import { Plot, roundStep, scale, ticks } from "./plot.js";

const toneOf = (arrival) => ({ P: "p", S: "s" })[arrival.phase] ?? "trigger";

// Draw the axes. Return the x and y scales, and a function that clips drawing to the plot.
function axes(plot, across, down, right) {
  const [left, top, bottom] = [46, 24, plot.height - 34];
  const x = scale(across.from, across.to, left, right);
  const y = scale(down.from, down.to, top, bottom);
  for (const value of ticks(across.from, across.to, roundStep(across.to - across.from, plot.width / 60))) {
    plot.line([[x(value), top], [x(value), bottom]], "line");
    plot.text(value, x(value), bottom + 10, { align: "center" });
  }
  const [low, high] = [Math.min(down.from, down.to), Math.max(down.from, down.to)];
  for (const value of ticks(low, high, roundStep(high - low, plot.height / 36))) {
    plot.text(value, left - 8, y(value), { align: "right" });
  }
  plot.text(across.name, (left + right) / 2, plot.height - 9, { align: "center" });
  plot.text(down.name, left - 8, 11, { align: "right" });
  return { x, y, inside: (draw) => plot.within(left, 0, right, bottom, draw) };
}

export function drawSection(canvas, event, { start, end, rows }, arrivals) {
  const plot = new Plot(canvas);
  if (!rows.length) return;
  const [nearest, farthest] = [rows[0].distance_km, rows.at(-1).distance_km];
  const margin = Math.max((farthest - nearest) / Math.min(rows.length + 2, 24), 1);
  const across = { from: start - event.time, to: end - event.time, name: "seconds after the origin" };
  const down = { from: nearest - margin, to: farthest + margin, name: "km" };
  const right = plot.width - 66;
  const { x, y, inside } = axes(plot, across, down, right);
  const at = (time) => x(time - event.time);
  const height = Math.min(Math.max((0.6 * plot.height) / (rows.length + 2), 12), 60);
  const curves = curvesFor(event);
  inside(() => {
    for (const phase of curves ? "PS" : "") {
      const points = curves.distances_km.map((km, n) => [x(curves[phase][n]), y(km)]);
      plot.line(points, phase.toLowerCase(), { dash: [4, 4], alpha: 0.8 });
    }
    for (const { station, distance_km: km, trace } of rows) {
      if (trace) plot.waveform([trace], start, end, at, y(km), height);
      else plot.line([[at(start), y(km)], [at(end), y(km)]], "line");
      for (const arrival of arrivals.filter(({ stream }) => stream.startsWith(`${station}.`))) {
        const ends = [-11, 11].map((shift) => [at(arrival.time), y(km) + shift]);
        plot.line(ends, toneOf(arrival), { width: arrival.is_weak ? 1 : 2.5 });
      }
    }
  });
  let free = 0;
  for (const { station, distance_km: km } of rows) {
    const place = Math.max(y(km), free);
    plot.text(station, right + 6, place);
    free = place + 11;
  }
}

export function drawResiduals(canvas, arrivals) {
  const plot = new Plot(canvas);
  const most = (value, least) => 1.1 * arrivals.reduce((high, a) => Math.max(high, value(a)), least);
  const [reach, far] = [most((a) => Math.abs(a.residual_s), 0.1), most((a) => a.distance_km, 1)];
  const across = { from: 0, to: far, name: "km from the epicentre" };
  const { x, y } = axes(plot, across, { from: reach, to: -reach, name: "s" }, plot.width - 16);
  plot.line([[x(0), y(0)], [x(far), y(0)]], "faint");
  for (const arrival of arrivals) {
    const [tone, isFull] = [toneOf(arrival), arrival.weight > 0 && !arrival.is_weak];
    const look = { stroke: tone, fill: isFull && tone, alpha: 0.85 };
    plot.circle(x(arrival.distance_km), y(arrival.residual_s), arrivals.length > 200 ? 1.5 : 3.2, look);
  }
}
