// The live page: which stations are shown, and when each part is drawn.

import { showAlerts } from "./alerts.js";
import { Daemon } from "./feed.js";
import { showEvents, showStations } from "./lists.js";
import { StationMap, offsetKm } from "./map.js";
import { byId, element, setText, showList, size, utc } from "./text.js";
import { BAND_COLOURS, Waveforms, drawStation, drawTraces, stationAt } from "./traces.js";

const TRACES_A_PAGE = 12;
const FRAME_MS = 80;
const LISTS_MS = 500;

const daemon = new Daemon();
showAlerts(daemon);
const waveforms = new Waveforms();
const map = new StationMap(byId("map"), choose, (event) => location.assign(`events/${encodeURIComponent(event.id)}`));
const view = { stations: [], events: [], shown: [], chosen: "", page: 0, focus: null };

function choose(station) {
  history.replaceState(null, "", `#${station}`);
  arrange();
}

// Return the station codes, nearest to the latest event first. The event's first known location is
// used, so that rows do not move as it is revised.
function inOrder() {
  const [latest] = view.events;
  if (latest?.id !== view.focus?.id) Object.assign(view, { focus: latest, page: 0 });
  const far = (station) =>
    view.focus && station.latitude != null ? Math.hypot(...offsetKm(view.focus, station)) : 1e6;
  const distances = new Map(view.stations.map((station) => [station.station, far(station)]));
  return [...distances.keys()].sort((one, other) => distances.get(one) - distances.get(other));
}

function arrange() {
  daemon.changed.clear();
  view.stations = [...daemon.stations.keys()].sort().map((code) => daemon.stations.get(code));
  view.events = daemon.newestFirst.filter((event) => event.state !== "retracted");
  const codes = inOrder();
  const pages = Math.max(Math.ceil(codes.length / TRACES_A_PAGE), 1);
  view.page = Math.max(Math.min(view.page, pages - 1), 0);
  const first = view.page * TRACES_A_PAGE;
  view.shown = codes.slice(first, first + TRACES_A_PAGE);
  const asked = location.hash.slice(1);
  view.chosen = daemon.stations.has(asked) ? asked : (codes[0] ?? "");

  const hasWaveforms = daemon.about?.has_waveforms ?? true;
  byId("traces-card").hidden = byId("chosen-card").hidden = !hasWaveforms;
  byId("no-waveforms").hidden = hasWaveforms;
  if (hasWaveforms && codes.length) waveforms.follow(view.shown, view.chosen);
  byId("pager").hidden = pages === 1;
  byId("earlier").disabled = view.page === 0;
  byId("later").disabled = view.page === pages - 1;
  const part = pages > 1 && `${first + 1} to ${first + view.shown.length} of ${codes.length}`;
  setText("traces-order", ["above 1 Hz", view.focus && "nearest to the last event first", part].filter(Boolean).join(" · "));
  setText("chosen", view.chosen || "Station");
  setText("map-link", `${view.chosen} ›`);
  byId("chosen-link").href = byId("map-link").href = `stations/${view.chosen}`;
  byId("chosen-link").hidden = !view.chosen;
  setText("map-note", view.events.length ? `${size(view.events[0])} at ${utc(view.events[0].time).slice(11)}` : "");
  showEvents(daemon.newestFirst);
  showStations(view.stations, view.chosen, (station) => {
    choose(station);
    byId("chosen-card").scrollIntoView({ block: "nearest", behavior: "smooth" });
  });
}

// Place the link to the chosen station's page next to its symbol, within the edges of the map.
function showMapLink(place) {
  const link = Object.assign(byId("map-link"), { hidden: !place });
  if (!place) return;
  const left = Math.min(Math.max(place.x - link.offsetWidth / 2, 0), byId("map").clientWidth - link.offsetWidth);
  Object.assign(link.style, { left: `${left}px`, top: `${place.y + (place.y < 44 ? 22 : -14 - link.offsetHeight)}px` });
}

function draw() {
  if (document.hidden) return;
  map.draw({ ...view, current: view.events[0], daemon });
  showMapLink(map.placeOf(view.chosen));
  if (byId("traces-card").hidden) return;
  drawTraces(byId("traces"), daemon, waveforms, view.shown, view.chosen);
  drawStation(byId("ratios"), daemon, waveforms, view.chosen);
  const bands = waveforms.of(view.chosen, "ratios")[0]?.at(-1).bands_hz ?? [];
  showList("bands", bands, String, (band) => {
    const key = element("span", { className: "key" }, `${band.map((hz) => +hz.toPrecision(2)).join("–")} Hz`);
    key.style.setProperty("--colour", BAND_COLOURS[bands.indexOf(band)]);
    return key;
  });
}

function turnPage(step) {
  view.page += step;
  arrange();
}

byId("traces").onclick = ({ offsetY }) => choose(stationAt(byId("traces"), view.shown, offsetY) ?? view.chosen);
byId("earlier").onclick = () => turnPage(-1);
byId("later").onclick = () => turnPage(1);
byId("filter").oninput = window.onhashchange = arrange;

setInterval(() => (daemon.changed.has("station") || daemon.changed.has("event")) && arrange(), LISTS_MS);
// Pause between frames instead of drawing at a fixed rate, so that a slow device stays responsive.
(function keepDrawing() {
  setTimeout(() => requestAnimationFrame(keepDrawing), FRAME_MS);
  draw();
})();
