// The live panels: each channel's ground motion, and the chosen channel's spectrogram.

import { Stream, unpack } from "../feed.js";
import { roundStep, scale, ticks } from "../plot.js";
import { motion } from "../text.js";
import { TimePlot } from "../traces.js";
import { code, pathOf } from "./requests.js";

const KEPT_S = 60;
// The spectrogram's colour scale starts this far below the usual level, and spans at least this
// range.
const [BELOW_USUAL_DB, LEAST_RANGE_DB] = [12, 50];

export class LivePanels {
  #held = { trace: new Map(), spectra: new Map() };
  #stream = new Stream((update) => this.#take(unpack(update)));
  #path = null;

  follow(shown) {
    if (pathOf("live", shown) === this.#path) return;
    for (const streams of Object.values(this.#held)) streams.clear();
    this.#stream.follow((this.#path = pathOf("live", shown)));
  }

  #take(piece) {
    const streams = this.#held[piece.type];
    const isKept = (old) => old.start < piece.start && old.end > piece.end - KEPT_S;
    streams.set(piece.stream, [...(streams.get(piece.stream) ?? []).filter(isKept), piece]);
  }

  drawMotion(canvas, daemon) {
    const plot = new TimePlot(canvas, daemon);
    const channels = [...this.#held.trace].sort(([one], [other]) => other.localeCompare(one));
    const height = plot.bottom / channels.length;
    channels.forEach(([stream, pieces], row) => {
      const peak = plot.channel(code, pieces.at(-1).unit === "counts" ? centred(pieces) : pieces, row * height, (row + 1) * height, row === 0);
      plot.text(stream.split(".")[3], 8, (row + 0.5) * height - 8, { tone: "text", bold: true });
      if (peak) plot.text(motion(peak, pieces.at(-1).unit), 8, (row + 0.5) * height + 8);
    });
  }

  // Draw the spectrogram, and return a caption with the range of its colour scale.
  drawSpectrogram(canvas, daemon) {
    const plot = new TimePlot(canvas, daemon);
    const [pieces] = this.#held.spectra.values();
    if (!pieces) return "";
    const { step_s: step, width: bands, top_hz: highest } = pieces.at(-1);
    const first = pieces[0].start;
    const columns = Math.min(Math.round((pieces.at(-1).end - first) / step), Math.round((3 * KEPT_S) / step));
    const levels = new Float32Array(columns * bands).fill(NaN);
    for (const { start, values } of pieces) {
      const at = Math.round((start - first) / step) * bands;
      if (at < levels.length) levels.set(values.subarray(0, levels.length - at), at);
    }
    const sorted = levels.filter((level, n) => n % 7 === 0 && Number.isFinite(level)).sort();
    if (!sorted.length) return "";
    const low = 5 * Math.round((sorted[sorted.length >> 2] - BELOW_USUAL_DB) / 5);
    const high = Math.max(low + LEAST_RANGE_DB, 10 * Math.ceil(sorted.at(-1) / 10));
    const [left, right] = [first - step / 2, first + (columns - 0.5) * step].map(plot.x);
    plot.within(plot.left, 0, plot.right, plot.bottom, () =>
      plot.heat(columns, bands, (column, band) => (levels[column * bands + band] - low) / (high - low), [left, 0, right, plot.bottom], true),
    );
    const y = scale(0, highest, plot.bottom, 0);
    for (const hz of ticks(0, 0.95 * highest, roundStep(highest, 5))) plot.text(`${hz} Hz`, plot.left - 6, y(hz) - 4, { align: "right" });
    return `spectrogram of ${pieces[0].stream.split(".")[3]}, ${low} to ${high} dB`;
  }
}

// Subtract the mean, because the offset of raw counts would dominate the plot's scale.
function centred(pieces) {
  const known = pieces.flatMap(({ values }) => [...values.filter(Number.isFinite)]);
  const mean = known.reduce((sum, value) => sum + value, 0) / known.length;
  return pieces.map((piece) => ({ ...piece, values: piece.values.map((value) => value - mean) }));
}
