// A focal mechanism on the lower hemisphere, in equal-area projection, with its first motions.

import { Plot } from "./plot.js";

const [RADIANS, CELL_PIXELS] = [Math.PI / 180, 1];
const dot = (one, other) => one.reduce((sum, value, n) => sum + value * other[n], 0);

// Return the fault's normal and its slip, in north, east and down.
function vectors({ strike, dip, rake }) {
  const [[sinS, cosS], [sinD, cosD], [sinR, cosR]] = [strike, dip, rake].map((angle) => [Math.sin(angle * RADIANS), Math.cos(angle * RADIANS)]);
  return [[-sinD * sinS, sinD * cosS, -cosD], [cosR * cosS + cosD * sinR * sinS, cosR * sinS - cosD * sinR * cosS, -sinR * sinD]];
}

export function drawBeachBall(canvas, mechanism, arrivals) {
  const plot = new Plot(canvas);
  const [middle, radius] = [[plot.width / 2, plot.height / 2], Math.min(plot.width, plot.height) / 2 - 14];
  const [normal, slip] = vectors(mechanism);
  const isCompressed = (east, north) => {
    const squared = east ** 2 + north ** 2;
    const ray = [north * Math.sqrt(2 - squared), east * Math.sqrt(2 - squared), 1 - squared];
    return squared < 1 && dot(ray, normal) * dot(ray, slip) > 0;
  };
  const quadrants = (pen) => {
    for (let y = -radius; y < radius; y += CELL_PIXELS) {
      for (let x = -radius; x < radius; x += CELL_PIXELS) {
        if (isCompressed(x / radius, -y / radius)) pen.rect(Math.round(middle[0] + x), Math.round(middle[1] + y), CELL_PIXELS, CELL_PIXELS);
      }
    }
  };
  plot.shape(quadrants, { fill: "event", alpha: 0.55 });
  plot.circle(...middle, radius, { stroke: "faint" });
  plot.text("N", middle[0], middle[1] - radius - 7, { align: "center" });
  for (const { polarity, takeoff_deg: takeoff, azimuth_deg: azimuth, weight } of arrivals) {
    if (!polarity || takeoff == null || !weight) continue;
    // A ray that leaves upward is drawn where the opposite one lies.
    const [down, turn] = takeoff > 90 ? [180 - takeoff, azimuth + 180] : [takeoff, azimuth];
    const out = radius * Math.SQRT2 * Math.sin((down / 2) * RADIANS);
    const look = { stroke: "text", fill: polarity === "up" ? "text" : "card" };
    plot.circle(middle[0] + out * Math.sin(turn * RADIANS), middle[1] - out * Math.cos(turn * RADIANS), 4, look);
  }
}
