// Stations, events and wave fronts on a canvas over the base map.

import { BaseMap } from "./basemap.js";
import { curvesFor } from "./feed.js";
import { Plot } from "./plot.js";
import { byId, toneOf } from "./text.js";

const KM_PER_DEGREE = 111.195;
const RADIAN = Math.PI / 180;
const HALO_S = 12;
const FRONTS_S = 120;
const MAX_LABELS = 40;
// The smallest width of a fitted map, and the area in square pixels for each town that is named.
const LEAST_SPAN_KM = 30;
const TOWN_AREA = 16000;

const turn = (angle) => ((((angle + 180) % 360) + 360) % 360) - 180;

// Return a point's position in km east and north of `centre`, in the azimuthal equidistant
// projection.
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
  #scene = null;
  #drawn = [];
  #events = [];
  // The bounds that the map was last fitted to. Automatic fitting stops once the viewer moves the
  // map.
  #fitted = "";
  #isMoved = false;
  #isFitting = false;

  constructor(canvas, onChoose = () => {}, onChooseEvent = () => {}) {
    this.canvas = canvas;
    this.base = new BaseMap(byId("base-map"), () => this.#scene && !this.#isFitting && this.#paint());
    const { leaflet } = this.base;
    leaflet.on("click", ({ containerPoint }) => {
      const far = (one) => containerPoint.distanceTo([one.x, one.y]);
      const [nearest] = [...this.#drawn, ...this.#events].sort((one, other) => far(one) - far(other));
      if (nearest && far(nearest) < 20) nearest.station ? onChoose(nearest.station) : onChooseEvent(nearest.event);
    });
    leaflet.on("dragstart zoomstart keydown", () => (this.#isMoved ||= !this.#isFitting));
    byId("zoom-in").onclick = () => this.#zoomBy(1);
    byId("zoom-out").onclick = () => this.#zoomBy(-1);
    byId("zoom-fit").onclick = () => this.fit();
  }

  fit() {
    [this.#fitted, this.#isMoved] = ["", false];
    if (this.#scene) this.draw(this.#scene);
  }

  // The south, north, west and east edges of the view, in the order of the `region` filter.
  get region() {
    if (!this.#scene) return null;
    const box = this.base.leaflet.getBounds();
    const sides = box.getEast() - box.getWest() < 360 ? [box.getWest(), box.getEast()].map(turn) : [-180, 180];
    return [box.getSouth(), box.getNorth(), ...sides];
  }

  // Zoom about the current event if it is in view, so that zooming in shows its error ellipse.
  #zoomBy(levels) {
    if (!this.#scene) return;
    const { leaflet } = this.base;
    const pivot = this.#scene.current && this.#at(this.#scene.current);
    const isInView = pivot && this.#isInView({ x: pivot[0], y: pivot[1] });
    leaflet.setZoomAround(isInView ? L.point(pivot) : leaflet.getCenter(), leaflet.getZoom() + levels);
  }

  #isInView = ({ x, y }) => x > 0 && x < this.canvas.clientWidth && y > 0 && y < this.canvas.clientHeight;

  // Return where the station was last drawn, or undefined if that is out of view.
  placeOf(station) {
    return this.#drawn.find((one) => one.station === station && this.#isInView(one));
  }

  // Draw the map. `current` is the event to highlight, and the optional `daemon` supplies the time
  // and the triggers. The view is fitted to the points in `focus`, or else to the stations and
  // `current`.
  draw({ stations, current, focus, ...more }) {
    const placed = stations.filter((station) => station.latitude != null);
    const points = focus?.length ? focus : current ? [...placed, current] : placed;
    if (!points.length) {
      const plot = new Plot(this.canvas);
      return plot.text("No positions yet: a map needs an inventory", plot.width / 2, plot.height / 2, { align: "center" });
    }
    this.#scene = { stations: placed, current, focus, ...more };
    if (!this.#isMoved) this.#fitTo(points);
    this.#paint();
  }

  #fitTo(points) {
    const around = (point) => [point.latitude, points[0].longitude + turn(point.longitude - points[0].longitude)];
    const bounds = L.latLngBounds(points.map(around));
    bounds.extend(bounds.getCenter().toBounds(1000 * LEAST_SPAN_KM));
    const key = [bounds.toBBoxString().split(",").map((edge) => (+edge).toFixed(2)), this.canvas.clientWidth].join();
    if (key === this.#fitted) return;
    [this.#fitted, this.#isFitting] = [key, true];
    this.base.leaflet.invalidateSize().fitBounds(bounds, { padding: [36, 32], animate: false });
    this.#isFitting = false;
  }

  #at({ latitude, longitude }, middle = this.base.leaflet.getCenter().lng) {
    const { leaflet } = this.base;
    const { x, y } = leaflet.project([latitude, middle + turn(longitude - middle)]).subtract(leaflet.getPixelBounds().min);
    return [x, y];
  }

  #paint() {
    const { stations, events, current, chosen, daemon } = this.#scene;
    const [plot, middle] = [new Plot(this.canvas), this.base.leaflet.getCenter().lng];
    const spot = (point) => {
      const [x, y] = this.#at(point, middle);
      return { x, y };
    };
    this.#drawn = stations.map((station) => ({ station: station.station, ...spot(station) }));
    this.#events = events.map((event) => ({ event, ...spot(event) })).filter(this.#isInView);
    const seen = this.#drawn.filter(this.#isInView);
    const taken = [...(seen.length <= MAX_LABELS ? seen : []), ...(current ? [spot(current)] : [])];
    for (const { event, x, y } of this.#events) {
      if (event !== current) plot.circle(x, y, radius(event), { stroke: "event", alpha: 0.55 });
    }
    this.#nameTowns(plot, this.base.towns.map((town) => ({ ...town, ...spot(town) })).filter(this.#isInView), taken);
    const size = Math.min(Math.max(100 / Math.sqrt(seen.length), 2.5), 7);
    stations.forEach((station, number) => {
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
    if (!current) return;
    const pixelsPerKm = (256 * 2 ** this.base.leaflet.getZoom()) / (360 * KM_PER_DEGREE * Math.cos(current.latitude * RADIAN));
    this.#highlight(plot, current, this.#at(current), pixelsPerKm, daemon?.now - current.time);
  }

  // Name the towns for which there is room, the largest first.
  #nameTowns(plot, towns, taken) {
    const written = [];
    for (const { name, x, y } of towns) {
      const right = x + 6 + 6 * name.length;
      const covers = (one) => one.x > x - 24 && one.x < right + 18 && one.y > y - 26 && one.y < y + 16;
      const touches = (one) => one.x < right + 10 && one.right > x - 10 && Math.abs(one.y - y) < 22;
      if (right > plot.width || y > plot.height - 30 || taken.some(covers) || written.some(touches)) continue;
      plot.circle(x, y, 2, { fill: "town" });
      plot.text(name, x + 5, y, { tone: "town" });
      if (written.push({ x, y, right }) > (plot.width * plot.height) / TOWN_AREA) break;
    }
  }

  // Label the stations, leaving out names that would overlap another name or station.
  #label(plot, seen, size) {
    const written = [];
    for (const { station, x, y } of seen) {
      const covers = (other) => Math.abs(other.x - x) < 20 && Math.abs(other.y - y - size - 9) < 10;
      if (seen.some(covers)) continue;
      if (written.some((other) => Math.abs(other.x - x) < 36 && Math.abs(other.y - y) < 13)) continue;
      written.push({ x, y });
      plot.text(station.split(".")[1], x, y + size + 9, { align: "center", tone: "text" });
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
