// One sensor's components with their picks. The wheel zooms, a drag pans, and a click picks.

import { address, unpack } from "../feed.js";
import { Plot, roundStep, scale, ticks } from "../plot.js";
import { utc } from "../text.js";

const [SHORTEST_S, LONGEST_S, RELOAD_MS, LEAST_DRAG_PIXELS, AXIS_PIXELS] = [0.25, 600, 120, 4, 22];

export class Traces {
  // What to draw over the waveforms: `time`, `phase`, `label`, and `isPredicted`.
  marks = [];
  // The time and the trace under the pointer, or null.
  pointer = null;
  #traces = [];
  #source = null;
  #span = null;
  #timer = 0;
  #request = null;
  #note = "";

  constructor(canvas, onClick) {
    this.canvas = canvas;
    let drag = null;
    canvas.onpointerdown = (down) => {
      drag = { x: down.offsetX, span: this.#span, hasMoved: false };
      canvas.setPointerCapture(down.pointerId);
    };
    canvas.onpointermove = (move) => {
      this.#point(move);
      if (!drag?.span || !(drag.hasMoved ||= Math.abs(move.offsetX - drag.x) > LEAST_DRAG_PIXELS)) return;
      const shift = ((drag.x - move.offsetX) / canvas.clientWidth) * (drag.span[1] - drag.span[0]);
      this.look(drag.span.map((time) => time + shift));
    };
    canvas.onpointerup = (up) => {
      this.#point(up);
      if (drag && !drag.hasMoved && this.pointer) onClick();
      drag = null;
    };
    canvas.onpointerleave = () => (this.pointer = null);
    canvas.onwheel = (wheel) => {
      wheel.preventDefault();
      this.zoom(wheel.deltaY > 0 ? 1.25 : 0.8);
    };
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  #point({ offsetX, offsetY }) {
    const row = Math.floor((offsetY / (this.canvas.clientHeight - AXIS_PIXELS)) * this.#traces.length);
    const trace = this.#traces[Math.min(Math.max(row, 0), this.#traces.length - 1)];
    this.pointer = trace ? { time: scale(0, this.canvas.clientWidth, ...this.#span)(offsetX), stream: trace.stream } : null;
  }

  // Show the sensor of a stream, through a filter that is empty or names a band.
  show(station, stream, band, span = this.#span) {
    if (stream !== this.#source?.stream) [this.#traces, this.pointer, this.#note] = [[], null, ""];
    this.#source = { station, stream, band };
    this.look(span);
  }

  // Zoom about the pointer, or else about the first mark in view.
  zoom(factor) {
    if (!this.#span) return;
    const [from, to] = this.#span;
    const fixed = this.pointer?.time ?? this.marks.find(({ time }) => time > from && time < to)?.time ?? (from + to) / 2;
    factor = Math.min(Math.max(factor, SHORTEST_S / (to - from)), LONGEST_S / (to - from));
    this.look(this.#span.map((time) => fixed + factor * (time - fixed)));
  }

  look(span) {
    this.#span = span;
    this.draw();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#load(), this.#traces.length ? RELOAD_MS : 0);
  }

  async #load() {
    const [{ station, stream, band }, [start, end]] = [this.#source, this.#span];
    const query = new URLSearchParams({ stream, start, end, band, high_pass: band !== "" });
    this.#request?.abort();
    const { signal } = (this.#request = new AbortController());
    try {
      const reply = await fetch(address(`stations/${station}/waveforms?${query}`), { signal });
      if (!reply.ok) throw new Error(await reply.text());
      this.#traces = (await reply.json()).traces.map(unpack).sort((one, other) => other.is_vertical - one.is_vertical);
      this.#note = this.#traces.length ? "" : "No waveforms are stored for this time.";
    } catch (error) {
      if (!signal.aborted) this.#note = error.message;
    }
    this.draw();
  }

  draw() {
    if (!this.#span || !this.canvas.clientWidth) return;
    const [plot, [from, to]] = [new Plot(this.canvas), this.#span];
    const [x, bottom, step] = [scale(from, to, 0, plot.width), plot.height - AXIS_PIXELS, roundStep(to - from, plot.width / 100)];
    for (const time of ticks(from, to, step)) {
      plot.line([[x(time), 0], [x(time), bottom]], "line");
      plot.text(utc(time + 1e-4, step < 1 ? 2 : 0).slice(11), x(time), bottom + 11, { align: "center" });
    }
    const height = bottom / this.#traces.length;
    this.#traces.forEach((trace, row) => {
      const stride = trace.is_thinned ? 1 : 2;
      const points = [];
      for (let i = 0; i < trace.values.length; i += stride) points.push([trace.start + (i / 2) * trace.step_s, trace.sign * trace.values[i]]);
      const seen = points.filter(([time, value]) => time >= from && time <= to && !Number.isNaN(value)).map(([, value]) => value);
      const mean = seen.reduce((sum, value) => sum + value, 0) / seen.length;
      const peak = seen.reduce((high, value) => Math.max(high, Math.abs(value - mean)), 0) || 1;
      plot.line(points.map(([time, value]) => [x(time), height * (row + 0.5 - (0.47 * (value - mean)) / peak)]), "trace", { width: 0.9 });
      plot.text(trace.stream, 6, height * row + 10);
    });
    for (const { time, phase, label, isPredicted } of this.marks) {
      const tone = phase.toLowerCase();
      plot.line([[x(time), 0], [x(time), bottom]], tone, isPredicted ? { dash: [3, 5], alpha: 0.7 } : { width: 1.5 });
      plot.text(label, x(time) + 4, isPredicted ? bottom - 8 : 24, { tone, bold: !isPredicted });
    }
    plot.text(this.#note, plot.width / 2, bottom / 2, { align: "center" });
  }
}
