// The live panels: every station's vertical, and the chosen station in detail.

import { Stream, unpack } from "./feed.js";
import { Plot, scale, ticks } from "./plot.js";
import { stationOf, utc } from "./text.js";

export const BAND_COLOURS = ["#8e6bd8", "#3f7fe0", "#17a5b5", "#3ca55c", "#c9a100", "#e4572e"];

const WINDOW_S = 45;
const AXIS = 20;
const HIGHEST_RATIO = 100;

// About the last minute of waveforms and ratios from the daemon, by station, type and stream.
export class Waveforms {
  #held = new Map();
  #stream = new Stream((update) => this.#take(unpack(update)));

  follow(stations, chosen) {
    const query = new URLSearchParams({ stations: stations.toSorted(), chosen });
    this.#stream.follow(`traces?${query}`);
    for (const station of this.#held.keys()) {
      if (station !== chosen && !stations.includes(station)) this.#held.delete(station);
    }
  }

  // Return a list of pieces for each of the station's channels, the vertical first.
  of(station, type) {
    return [...(this.#held.get(station)?.[type].values() ?? [])];
  }

  #take(piece) {
    const station = stationOf(piece.stream);
    if (!this.#held.has(station)) this.#held.set(station, { trace: new Map(), ratios: new Map() });
    const streams = this.#held.get(station)[piece.type];
    const isKept = (old) => old.start < piece.start && old.end > piece.end - 1.5 * WINDOW_S;
    streams.set(piece.stream, [...(streams.get(piece.stream) ?? []).filter(isKept), piece]);
  }
}

export class TimePlot extends Plot {
  constructor(canvas, daemon) {
    super(canvas);
    [this.daemon, this.to, this.from] = [daemon, daemon.now, daemon.now - WINDOW_S];
    [this.left, this.right, this.bottom] = [this.width < 500 ? 74 : 96, this.width - 12, this.height - AXIS];
    this.x = scale(this.from, this.to, this.left, this.right);
    for (const time of daemon.now ? ticks(this.from, this.to, this.width < 500 ? 15 : this.width < 780 ? 10 : 5) : []) {
      const x = this.x(time);
      this.line([[x, 0], [x, this.bottom]], "line");
      if (x < this.width - 26) this.text(utc(time).slice(11), x, this.height - 10, { align: "center" });
    }
  }

  // Draw one channel between `top` and `bottom`, with its station's triggers, picks and recordings.
  // Return the channel's peak.
  channel(station, pieces, top, bottom, isLabelled) {
    const marks = this.daemon.marksOf(station);
    const { x, from, to } = this;
    let peak = 0;
    this.within(this.left, top, this.right, bottom, () => {
      for (const span of marks.filter((mark) => mark.type === "recorder")) {
        this.box(x(span.start_time), top + 1, x(span.end_time ?? to), bottom - 1, "recording");
      }
      peak = this.waveform(pieces, from, to, x, (top + bottom) / 2, (bottom - top) / 2 - 2);
      for (const mark of marks) {
        const [at, isRetracted] = [x(mark.time), mark.state === "retracted"];
        if (mark.type === "pick" && !isRetracted) {
          const tone = mark.phase.toLowerCase();
          this.line([[at, top + 1], [at, bottom - 1]], tone, { width: 1.5 });
          if (isLabelled) this.text(mark.phase, at - 3, top + 8, { tone, align: "right", bold: true });
        } else if (mark.type === "trigger" && isLabelled) {
          const corners = [[at - 5, bottom - 1], [at, bottom - 9], [at + 5, bottom - 1], [at - 5, bottom - 1]];
          this.line(corners, "trigger", { fill: isRetracted ? null : "trigger" });
        }
      }
    });
    return peak;
  }
}

const rowHeight = (canvas, count) => Math.min((canvas.clientHeight - AXIS) / count, 130);

export const stationAt = (canvas, stations, y) =>
  stations[Math.floor(y / rowHeight(canvas, stations.length))];

export function drawTraces(canvas, daemon, waveforms, stations, chosen) {
  const plot = new TimePlot(canvas, daemon);
  const height = rowHeight(canvas, stations.length);
  if (!stations.length) plot.text("Waiting for data", plot.width / 2, plot.height / 2, { align: "center" });
  stations.forEach((station, row) => {
    const [top, bottom] = [row * height, (row + 1) * height];
    if (station === chosen) plot.box(0, top, plot.left - 4, bottom, "chosen");
    const look = { tone: station === chosen ? "accent" : "text", bold: station === chosen };
    plot.text(station, plot.width < 500 ? 6 : 14, top + height / 2, look);
    plot.channel(station, waveforms.of(station, "trace")[0] ?? [], top, bottom, true);
  });
}

function column(pieces, index, x, y) {
  return pieces.flatMap(({ values, width, start, step_s: step }, number) => {
    const points = Array.from({ length: values.length / width }, (_, row) => [
      x(start + row * step),
      y(values[row * width + index]),
    ]);
    return Math.abs(start - pieces[number - 1]?.end) > 2 * step ? [[0, NaN], ...points] : points;
  });
}

export function drawStation(canvas, daemon, waveforms, station) {
  const plot = new TimePlot(canvas, daemon);
  const { x, left, right } = plot;
  const [first, second, margin] = [0.38 * plot.bottom, 0.7 * plot.bottom, plot.width < 500 ? 6 : 14];
  const channels = waveforms.of(station, "trace").slice(0, 3);
  channels.forEach((pieces, row) => {
    const [top, bottom] = [row, row + 1].map((n) => (n * first) / channels.length);
    plot.text(pieces[0].stream.split(".")[3], margin, (top + bottom) / 2, { tone: "text" });
    plot.channel(station, pieces, top, bottom, row === 0);
  });
  const pieces = waveforms.of(station, "ratios")[0];
  if (!pieces) return;
  const { bands_hz: bands, threshold, method } = pieces.at(-1);
  const panel = (name, top, bottom, y, levels, draw) => {
    plot.line([[0, top], [plot.width, top]], "line");
    plot.text(name, margin, (top + bottom) / 2, { tone: "text" });
    for (const level of levels) plot.text(level, left - 5, y(level), { align: "right" });
    plot.within(left, top, right, bottom, draw);
  };

  const logarithmic = scale(Math.log(0.35), Math.log(HIGHEST_RATIO), second - 2, first + 8);
  const ratio = (value) => logarithmic(Math.log(Math.min(value, HIGHEST_RATIO)));
  panel("Ratios", first, second, ratio, [1, 10, HIGHEST_RATIO], () =>
    bands.forEach((_, band) => plot.line(column(pieces, band + 1, x, ratio), BAND_COLOURS[band])),
  );

  // Other trigger methods have thresholds on their own scales, which do not apply to the spectral
  // score.
  const highest = method === "spectral" ? Math.ceil(2.5 * threshold) : 10;
  const linear = scale(-2, highest, plot.bottom - 2, second + 8);
  const score = (value) => linear(Math.min(Math.max(value, -2), highest));
  panel("Score", second, plot.bottom, score, [0, highest], () => {
    plot.line(column(pieces, 0, x, score), "trace");
    if (method !== "spectral") return plot.text(`not used: it triggers by ${method}`, left + 6, second + 12);
    plot.line([[left, score(threshold)], [right, score(threshold)]], "trigger", { dash: [5, 4], width: 1.5 });
    plot.text(`threshold ${threshold.toFixed(1)}`, left + 6, score(threshold) - 9, { tone: "trigger", bold: true });
  });
}
