// A Leaflet map with the daemon's own land, lakes and borders, or with the user's tiles over them.

import { address } from "./feed.js";
import { colour, scheme } from "./plot.js";
import { element } from "./text.js";

// The share of the view that is fetched beyond each side, so that a short drag shows no edge.
const MARGIN = 0.35;
const RETRY_MS = 3000;
const CREDIT = "Leaflet · GSHHG · GeoNames (CC BY 4.0)";

const LOOKS = {
  land: { fill: "land", stroke: "coast" },
  lakes: { fill: "water", stroke: "coast" },
  islands: { fill: "land", stroke: "coast" },
  states: { stroke: "border", dashArray: "3 4" },
  countries: { stroke: "border", weight: 1.4 },
};

export class BaseMap {
  // The largest towns in view. The list is empty once tiles have loaded, as they have their own
  // names.
  towns = [];
  #hasTiles = false;
  #shapes = {};
  #request = null;

  // `onChange` is called when the view or the towns have changed.
  constructor(frame, onChange) {
    this.onChange = onChange;
    // Zooming is not animated, because the overlaid canvas could not follow it. One finger and the
    // mouse wheel scroll the page, not the map.
    this.leaflet = L.map(frame, {
      preferCanvas: true, zoomControl: false, attributionControl: false, zoomAnimation: false,
      zoomSnap: 0.25, minZoom: 0.5, maxZoom: 19, scrollWheelZoom: false, dragging: !L.Browser.mobile,
    });
    this.credit = element("div", { className: "credit" }, CREDIT);
    frame.after(this.credit);
    L.control.scale({ imperial: false }).addTo(this.leaflet);
    for (const [name, { fill }] of Object.entries(LOOKS)) {
      this.#shapes[name] = (fill ? L.polygon : L.polyline)([], { interactive: false, smoothFactor: 0.3 }).addTo(this.leaflet);
    }
    this.#paint();
    scheme.addEventListener("change", () => this.#paint());
    this.leaflet.on("move", onChange).on("moveend", () => this.#load());
    new ResizeObserver(() => this.leaflet.invalidateSize()).observe(frame);
    this.#addTiles();
  }

  #paint() {
    for (const [name, { fill, stroke, ...more }] of Object.entries(LOOKS)) {
      this.#shapes[name].setStyle({ color: colour(stroke), weight: 1, fillColor: fill && colour(fill), fillOpacity: 1, ...more });
    }
  }

  async #addTiles() {
    const tiles = await fetch(address("tiles")).then((reply) => reply.json()).catch(() => null);
    if (!tiles) return setTimeout(() => this.#addTiles(), RETRY_MS);
    if (!tiles.template) return;
    // Where tiles fail, the land shows through. Some servers refuse a request without a referrer.
    this.leaflet.getPane("tilePane").style.zIndex = 450;
    L.tileLayer(tiles.template, { maxZoom: 19, referrerPolicy: "origin" })
      .once("tileload", () => {
        Object.assign(this, { towns: [] }).#hasTiles = true;
        this.onChange();
      })
      .addTo(this.leaflet);
    this.credit.textContent = [CREDIT, tiles.credit].filter(Boolean).join(" · ");
  }

  async #load() {
    this.#request?.abort();
    const { signal } = (this.#request = new AbortController());
    const box = this.leaflet.getBounds().pad(MARGIN);
    const pixels = Math.min(Math.round((1 + 2 * MARGIN) * this.leaflet.getSize().x * 1.5), 8000);
    const view = [Math.max(box.getSouth(), -90), Math.min(box.getNorth(), 90), box.getWest(), box.getEast(), pixels];
    let found;
    try {
      const reply = await fetch(address(`basemap?view=${view}`), { signal });
      if (!reply.ok) return;
      found = await reply.json();
    } catch {
      return setTimeout(() => signal.aborted || this.#load(), RETRY_MS);
    }
    for (const [name, shape] of Object.entries(this.#shapes)) {
      const outlines = found[name].map((points) => points.map((point) => point.map((steps) => steps * found.step_deg)));
      shape.setLatLngs(LOOKS[name].fill ? outlines.map((ring) => [ring]) : outlines);
    }
    this.towns = this.#hasTiles ? [] : found.towns;
    this.onChange();
  }
}
