// Stations, events and wave fronts on a grid of latitude and longitude.

import { curvesFor } from "./feed.js";
import { Plot, roundStep, ticks } from "./plot.js";
import { byId, degrees, toneOf } from "./text.js";

const KM_PER_DEGREE = 111.195;
const RADIAN = Math.PI / 180;
const HALO_S = 12;
const FRONTS_S = 120;
const MAX_LABELS = 40;

const turn = (angle) => ((((angle + 180) % 360) + 360) % 360) - 180;

// Km east and north of a centre, true in distance and direction from it.
export function offsetKm(centre, { latitude, longitude }) {
  const [from, to, east] = [centre.latitude, latitude, longitude - centre.longitude].map((d) => d * RADIAN);
  const x = Math.cos(to) * Math.sin(east);
  const y = Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(east);
  const z = Math.sin(from) * Math.sin(to) + Math.cos(from) * Math.cos(to) * Math.cos(east);
  const stretch = (Math.atan2(Math.hypot(x, y), z) / RADIAN / (Math.hypot(x, y) || 1)) * KM_PER_DEGREE;
  return [x * stretch, y * stretch];
}

function frontKm(curves, phase, elapsed) {
  const [times, distances] = [curves[phase], curves.distances_km];
  const next = times.findIndex((time) => time > elapsed);
  if (next < 1) return null;
  const share = (elapsed - times[next - 1]) / (times[next] - times[next - 1]);
  return distances[next - 1] + share * (distances[next] - distances[next - 1]);
}

export class StationMap {
  #pan = [0, 0];
  #pivot = [0, 0];
  #zoom = 1;
  #drawn = [];

  constructor(canvas, onChoose = () => {}) {
    this.canvas = canvas;
    let dragged = 0;
    canvas.onpointerdown = (press) => {
      dragged = 0;
      canvas.setPointerCapture(press.pointerId);
    };
    canvas.onpointermove = ({ buttons, movementX, movementY }) => {
      if (!buttons) return;
      dragged += Math.hypot(movementX, movementY);
      this.#pan = [this.#pan[0] + movementX, this.#pan[1] + movementY];
    };
    canvas.onclick = ({ offsetX, offsetY }) => {
      const far = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
      const [nearest] = this.#drawn.toSorted((one, other) => far(one) - far(other));
      if (dragged < 5 && nearest && far(nearest) < 20) onChoose(nearest.station);
    };
    canvas.ondblclick = byId("zoom-in").onclick = () => this.#zoomBy(2);
    byId("zoom-out").onclick = () => this.#zoomBy(0.5);
    byId("zoom-fit").onclick = () => ([this.#pan, this.#zoom] = [[0, 0], 1]);
  }

  #zoomBy(factor) {
    const zoom = Math.min(Math.max(this.#zoom * factor, 1 / 16), 256);
    this.#pan = this.#pivot.map((pivot, axis) => pivot + ((this.#pan[axis] - pivot) * zoom) / this.#zoom);
    this.#zoom = zoom;
  }

  // Where it was last drawn, if that is in view.
  placeOf(station) {
    const { clientWidth, clientHeight } = this.canvas;
    return this.#drawn.find((one) => one.station === station && one.x > 0 && one.x < clientWidth && one.y > 0 && one.y < clientHeight);
  }

  // `current` is the event to stress, and `daemon` gives the time and the triggers, if they matter.
  draw({ stations, events, current, chosen, daemon }) {
    const plot = new Plot(this.canvas);
    const placed = stations.filter((station) => station.latitude != null);
    const points = current ? [...placed, current] : placed;
    if (!points.length) {
      return plot.text("No positions yet: a map needs an inventory", plot.width / 2, plot.height / 2, { align: "center" });
    }
    const { at, pixelsPerKm, centre } = this.#projection(plot, points);
    // Zooming in keeps the event where it is, so that its ellipse comes into view.
    const [x, y] = current ? at(current) : [NaN, NaN];
    const isInView = x > 0 && x < plot.width && y > 0 && y < plot.height;
    this.#pivot = isInView ? [x - plot.width / 2, y - plot.height / 2] : [0, 0];
    this.#grid(plot, at, pixelsPerKm, centre);
    for (const event of events) {
      if (event !== current) plot.circle(...at(event), radius(event), { stroke: "event", alpha: 0.55 });
    }
    const size = placed.length > 200 ? Math.min(2.5 * this.#zoom, 7) : 7;
    this.#drawn = placed.map((station) => ({ station: station.station, x: at(station)[0], y: at(station)[1] }));
    const seen = this.#drawn.filter(({ x, y }) => x > 0 && x < plot.width && y > 0 && y < plot.height);
    placed.forEach((station, number) => {
      const { x, y } = this.#drawn[number];
      const isLit = daemon?.marksOf(station.station).some(
        (mark) => mark.type === "trigger" && mark.state !== "retracted" && daemon.now - mark.time < HALO_S,
      );
      if (isLit) plot.circle(x, y, 1.9 * size, { fill: "trigger", alpha: 0.35 });
      const corners = [[x - size, y + 0.7 * size], [x, y - size], [x + size, y + 0.7 * size]];
      plot.line(corners, null, { fill: toneOf(station) });
      if (station.station === chosen) plot.circle(x, y, size + 5, { stroke: "accent", width: 1.5 });
    });
    if (seen.length <= MAX_LABELS) this.#label(plot, seen, size);
    if (current) this.#highlight(plot, current, at(current), pixelsPerKm, daemon?.now - current.time);
  }

  #projection(plot, points) {
    const middle = (values) => {
      const sorted = Float64Array.from(values).sort();
      return [(sorted[0] + sorted.at(-1)) / 2, sorted.at(-1) - sorted[0]];
    };
    const [latitude] = middle(points.map((point) => point.latitude));
    const [east] = middle(points.map((point) => turn(point.longitude - points[0].longitude)));
    const centre = { latitude, longitude: points[0].longitude + east };
    const offsets = points.map((point) => offsetKm(centre, point));
    const [wide, high] = [0, 1].map((axis) => Math.max(middle(offsets.map((o) => o[axis]))[1], 20));
    const pixelsPerKm = this.#zoom * Math.min((plot.width - 80) / wide, (plot.height - 70) / high);
    const at = (point) => {
      const [x, y] = offsetKm(centre, point);
      return [plot.width / 2 + this.#pan[0] + x * pixelsPerKm, plot.height / 2 + this.#pan[1] - y * pixelsPerKm];
    };
    return { at, pixelsPerKm, centre };
  }

  #grid(plot, at, pixelsPerKm, centre) {
    const degreesOf = (pixels) => pixels / pixelsPerKm / KM_PER_DEGREE;
    const latitude = Math.max(Math.min(centre.latitude + degreesOf(this.#pan[1]), 89), -89);
    const narrowing = Math.cos(latitude * RADIAN);
    const longitude = centre.longitude - degreesOf(this.#pan[0]) / narrowing;
    const [high, wide] = [degreesOf(plot.height), Math.min(degreesOf(plot.width) / narrowing, 180)];
    const [south, north] = [Math.max(latitude - high, -90), Math.min(latitude + high, 90)];
    const along = (from, to) => Array.from({ length: 25 }, (_, n) => from + ((to - from) * n) / 24);
    const decimals = (step) => Math.max(-Math.floor(Math.log10(step)), 0);
    const crossing = (points, axis, edge) => {
      const next = points.findIndex((point, n) => n && point[axis] > edge !== points[n - 1][axis] > edge);
      if (next < 0) return NaN;
      const [one, other] = [points[next - 1], points[next]];
      return one[1 - axis] + ((edge - one[axis]) / (other[axis] - one[axis])) * (other[1 - axis] - one[1 - axis]);
    };
    const [down, across] = [roundStep(high, 5), roundStep(wide, plot.width / 90)];
    for (const value of ticks(south, north, down)) {
      const points = along(longitude - wide, longitude + wide).map((l) => at({ latitude: value, longitude: l }));
      plot.line(points, "line");
      plot.text(degrees(value, "NS", decimals(down)), 6, crossing(points, 0, 6) - 8);
    }
    for (const value of ticks(longitude - wide, longitude + wide, across)) {
      const points = along(south, north).map((l) => at({ latitude: l, longitude: value }));
      plot.line(points, "line");
      const x = crossing(points, 1, 10) + 4;
      if (x > 0 && x < plot.width - 52) plot.text(degrees(turn(value), "EW", decimals(across)), x, 10);
    }
    const km = roundStep(110 / pixelsPerKm, 2);
    const [right, y] = [plot.width - 14, plot.height - 12];
    plot.line([[right - km * pixelsPerKm, y], [right, y]], "faint", { width: 2 });
    plot.text(`${+km.toFixed(3)} km`, right, y - 10, { align: "right" });
  }

  // Names are left out where they would cover one another.
  #label(plot, seen, size) {
    const written = [];
    for (const { station, x, y } of seen) {
      const covers = (other) => Math.abs(other.x - x) < 20 && Math.abs(other.y - y - size - 9) < 10;
      if (seen.some(covers)) continue;
      if (written.some((other) => Math.abs(other.x - x) < 36 && Math.abs(other.y - y) < 13)) continue;
      written.push({ x, y });
      plot.text(station.split(".")[1], x, y + size + 9, { align: "center" });
    }
  }

  #highlight(plot, event, [x, y], pixelsPerKm, elapsed) {
    const curves = elapsed < FRONTS_S && curvesFor(event);
    for (const phase of curves ? "PS" : "") {
      const km = frontKm(curves, phase, elapsed);
      const tone = phase.toLowerCase();
      if (!km) continue;
      const fading = Math.max(1 - (km * pixelsPerKm) / plot.width, 0);
      plot.circle(x, y, km * pixelsPerKm, { fill: tone, alpha: 0.09 * fading });
      plot.circle(x, y, km * pixelsPerKm, { stroke: tone, width: 1.5 });
    }
    const axes = [event.error_minor_km, event.error_major_km].map((km) => (km ?? 0) * pixelsPerKm);
    const ellipse = (pen) => pen.ellipse(x, y, ...axes, (event.error_azimuth_deg ?? 0) * RADIAN, 0, 2 * Math.PI);
    const star = Array.from({ length: 11 }, (_, n) => {
      const [reach, angle] = [n % 2 ? 3.6 : 9, (n * Math.PI) / 5];
      return [x + reach * Math.sin(angle), y - reach * Math.cos(angle)];
    });
    plot.shape(ellipse, { fill: "event", alpha: 0.2 });
    plot.line(star, "card", { fill: "event" });
    plot.shape(ellipse, { stroke: "event", width: 1.5 });
  }
}

const radius = (event) => Math.max(2 + 1.6 * (event.magnitude ?? 1), 2);
