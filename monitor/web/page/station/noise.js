// The probabilistic power spectral density, against Peterson's models.

import { floats } from "../feed.js";
import { Plot, scale, ticks } from "../plot.js";

const [LEFT, TOP, BOTTOM] = [44, 22, 36];

export function drawNoise(canvas, noise) {
  const plot = new Plot(canvas);
  if (!noise.segments) {
    return plot.text("A spectrum takes a quarter of an hour without a gap", plot.width / 2, plot.height / 2, { align: "center" });
  }
  const [shares, octaves] = [floats(noise.shares), noise.periods_s.map(Math.log2)];
  const [bins, half] = [shares.length / octaves.length, (octaves[1] - octaves[0]) / 2];
  const [right, bottom] = [plot.width - 14, plot.height - BOTTOM];
  const x = scale(octaves[0] - half, octaves.at(-1) + half, LEFT, right);
  const y = scale(noise.lowest_db, noise.lowest_db + bins, bottom, TOP);
  for (const level of ticks(noise.lowest_db, noise.lowest_db + bins, 20)) {
    plot.line([[LEFT, y(level)], [right, y(level)]], "line");
    plot.text(level, LEFT - 6, y(level), { align: "right" });
  }
  for (const period of [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]) {
    const across = x(Math.log2(period));
    if (across < LEFT || across > right) continue;
    plot.line([[across, TOP], [across, bottom]], "line");
    plot.text(period, across, bottom + 10, { align: "center" });
  }
  plot.text("period, s", (LEFT + right) / 2, plot.height - 10, { align: "center" });
  plot.text(noise.low_model_db ? "dB of 1 (m/s²)²/Hz" : "dB of 1 count²/Hz: no response is known", LEFT, 11);

  // The colour scale ends at the customary share of 30%. It ends higher if there are few segments,
  // because every share is then larger.
  const most = Math.max(0.3, Math.min(3 / noise.segments, 1));
  const share = (column, row) => (shares[column * bins + row] ? 0.15 + (0.85 * shares[column * bins + row]) / most : NaN);
  plot.heat(octaves.length, bins, share, [LEFT, TOP, right, bottom], false);
  plot.heat(64, 1, (column) => 0.15 + (0.85 * column) / 63, [right - 94, 7, right - 30, 15], true);
  plot.text("0", right - 98, 11, { align: "right" });
  plot.text(`${Math.round(100 * most)}%`, right - 27, 11);
  const curve = (levels, tone, width) => plot.line([...floats(levels)].map((level, n) => [x(octaves[n]), y(level)]), tone, { width });
  plot.within(LEFT, TOP, right, bottom, () => {
    for (const model of [noise.low_model_db, noise.high_model_db]) if (model) curve(model, "waiting", 2);
    curve(noise.median_db, "text", 1);
  });
}
