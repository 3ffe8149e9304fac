// The helicorder: a day of one channel, half an hour to a line, with its events and triggers.

import { Plot, colour, roundStep, scale, ticks } from "../plot.js";
import { motion, size, utc } from "../text.js";

export const ROW_S = 1800;

const ROWS = 48;
const [TOP, BOTTOM] = [20, 28];
// The height of the usual noise, and the height above which the scale is logarithmic, as shares of
// the line spacing. The logarithmic scale keeps the aftershocks of a large earthquake distinct,
// where clipping would draw a solid bar.
const [NOISE_ROWS, LINEAR_ROWS] = [0.13, 0.22];
const [MAX_LABELS, LABEL_PIXELS] = [12, 58];
// A click within this many pixels of an event's mark selects the time of that event.
const SNAP_PIXELS = 8;

function layout(width, height) {
  const [left, right, rowHeight] = [width < 500 ? 42 : 52, width - 10, (height - TOP - BOTTOM) / ROWS];
  return { left, right, rowHeight, x: scale(0, ROW_S, left, right), y: (row) => TOP + (row + 0.5) * rowHeight };
}

// Return the step, in seconds, that gives each line about one value for each pixel.
export const stepFor = (canvas) => [6, 4, 3, 2].find((step) => ROW_S / step >= 1.2 * canvas.clientWidth) ?? 1;

function usualLevel(values) {
  const sample = Float32Array.from({ length: values.length / 40 }, (_, n) => values[40 * n + 1]).filter((value) => value > 1e-20).sort();
  return sample[sample.length >> 1] ?? 1;
}

// Draw a bar for each column of pixels, which is many times quicker than a line through every
// value.
function drawTrace(plot, { left, right, y, rowHeight }, { values, start, step_s }, rowsPerUnit) {
  const steps = ROW_S / step_s;
  const columns = Math.min(Math.round((right - left) * devicePixelRatio), steps);
  const width = (right - left) / columns;
  const height = (value) => rowHeight * LINEAR_ROWS * Math.asinh((value * rowsPerUnit) / LINEAR_ROWS);
  plot.pen.globalAlpha = 0.8;
  for (let row = 0; row < ROWS; row++) {
    plot.pen.fillStyle = colour((start / ROW_S + row) % 2 ? "other-trace" : "trace");
    for (let column = 0, step = 0; column < columns; column++) {
      let [low, high] = [Infinity, -Infinity];
      for (; step < ((column + 1) * steps) / columns; step++) {
        const at = 2 * (row * steps + step);
        if (values[at] < low) low = values[at];
        if (values[at + 1] > high) high = values[at + 1];
      }
      if (high >= low) plot.pen.fillRect(left + column * width, y(row) - height(high) - 0.3, width, height(high) - height(low) + 0.6);
    }
  }
  plot.pen.globalAlpha = 1;
}

function drawMarks(plot, { x, y, right, rowHeight }, day) {
  const at = (time) => [x((time - day.start) % ROW_S), y(Math.floor((time - day.start) / ROW_S))];
  for (const [time, state] of day.triggers) {
    const [across, base] = [at(time)[0], at(time)[1] + rowHeight / 2 + 2];
    const corners = [[across - 3, base], [across, base - 5], [across + 3, base], [across - 3, base]];
    plot.line(corners, "trigger", { fill: state === "retracted" ? null : "trigger" });
  }
  for (const event of day.events.toReversed()) {
    const radius = Math.min(Math.max(1.5 + 0.8 * (event.magnitude ?? 1), 2), rowHeight / 2);
    plot.circle(...at(event.time), radius, { fill: "event", stroke: "card" });
  }
  const written = [];
  for (const event of day.events) {
    const [across, down] = at(event.time);
    if (written.length >= MAX_LABELS) break;
    if (written.some(([a, d]) => Math.abs(a - across) < 120 && Math.abs(d - down) < 28)) continue;
    written.push([across, down]);
    const left = Math.min(across - LABEL_PIXELS / 2, right - LABEL_PIXELS);
    plot.shape((pen) => pen.roundRect(left, down - 21, LABEL_PIXELS, 14, 4), { fill: "card", stroke: "event" });
    plot.text(size(event), left + LABEL_PIXELS / 2, down - 13.5, { tone: "text", align: "center" });
  }
}

// Draw the helicorder, and return its usual and peak amplitudes as text. `span` is the zoomed time
// span to highlight, if any.
export function drawHelicorder(canvas, day, gain, span) {
  const plot = new Plot(canvas);
  const frame = layout(plot.width, plot.height);
  const { left, right, rowHeight, x, y } = frame;
  for (const minute of ticks(0, ROW_S / 60, roundStep(ROW_S / 60, plot.width / 60))) {
    plot.line([[x(60 * minute), TOP], [x(60 * minute), plot.height - BOTTOM]], "line");
    const isLast = 60 * minute === ROW_S;
    plot.text(isLast ? `${minute} min` : minute, x(60 * minute), plot.height - 10, { align: isLast ? "right" : "center" });
  }
  for (let row = 0; row < ROWS; row++) {
    const start = day.start + row * ROW_S;
    const isMidnight = start % 86400 === 0;
    if (start % 3600 === 0) plot.text(utc(start).slice(...(isMidnight ? [5, 10] : [11, 16])), left - 6, y(row), { align: "right", bold: isMidnight });
    const [from, to] = (span ?? []).map((time) => Math.min(Math.max(time - start, 0), ROW_S));
    if (to > from) plot.shape((pen) => pen.rect(x(from), y(row) - rowHeight / 2, x(to) - x(from), rowHeight), { fill: "accent", alpha: 0.25 });
  }
  if (!day.values.some(Number.isFinite)) {
    plot.text("No data in these 24 hours", (left + right) / 2, plot.height / 2, { align: "center" });
  }
  const [usual, peak] = [usualLevel(day.values), day.values.reduce((most, value) => (Math.abs(value) > most ? Math.abs(value) : most), 0)];
  plot.within(left, 0, right, plot.height - BOTTOM + 4, () => drawTrace(plot, frame, day, (gain * NOISE_ROWS) / usual));
  drawMarks(plot, frame, day);
  return peak ? `usually ${motion(usual, day.unit)}, at most ${motion(peak, day.unit)}` : "";
}

export function timeAt(canvas, day, across, down) {
  const { left, right, rowHeight } = layout(canvas.clientWidth, canvas.clientHeight);
  const row = Math.min(Math.max(Math.floor((down - TOP) / rowHeight), 0), ROWS - 1);
  const secondsPerPixel = ROW_S / (right - left);
  const time = day.start + row * ROW_S + Math.min(Math.max(across - left, 0) * secondsPerPixel, ROW_S);
  return day.events.find((event) => Math.abs(event.time - time) < SNAP_PIXELS * secondsPerPixel)?.time ?? time;
}
