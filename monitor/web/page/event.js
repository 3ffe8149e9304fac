// An event's page. It loads the details again whenever the daemon reports a change.

import { showAlerts } from "./alerts.js";
import { drawBeachBall } from "./beachball.js";
import { Daemon, address, unpack } from "./feed.js";
import { StationMap } from "./map.js";
import { scheme } from "./plot.js";
import { Editor, NEW } from "./review/editor.js";
import { drawResiduals, drawSection } from "./section.js";
import { amount, badge, byId, cell, counted, element, intensity, motion, numberCell, place, setText, showFacts, size, standing, stationOf, utc } from "./text.js";

const RELOAD_MS = 2000;
const FRAME_MS = 200;

const id = decodeURIComponent(location.pathname.split("/").pop());
const daemon = new Daemon();
showAlerts(daemon);
const map = new StationMap(byId("map"), (station) => location.assign(`../stations/${station}`));
let details = null;
const editor = new Editor(id, show, load);
// The solution on show, which is the reviewer's unsaved one while there is one.
const solution = () => editor.preview ?? details;

function remarks(event) {
  const lines = [event.reason && `${event.state === "retracted" ? "Retracted" : "Note"}: ${event.reason}.`];
  if (event.magnitude_is_lower_bound) lines.push("The magnitude is a lower bound: the rupture may go on, the scale saturates, or near stations clipped.");
  if (details?.held_by.length) lines.push(`Recordings are with ${details.held_by.join(", ")}.`);
  else if (details?.recorded_count < event.station_count) {
    const stored = `Recordings of ${counted(details.recorded_count, "station")} are stored.`;
    const unkept = "This daemon writes no recordings, so waveforms last about a minute.";
    lines.push(details.keeps_files ? `${stored} Each is written once its shaking has died away.` : unkept);
  }
  return lines.filter(Boolean).join(" ");
}

const ALTERNATIVES = {
  noise: "noise",
  distant: "a distant earthquake",
  "later-phase": "a later phase of another earthquake",
  fault: "a fault at several stations",
};

// The model's tails are too rough for odds beyond a million to mean more than that.
function odds(logOdds) {
  const ratio = Math.exp(logOdds);
  return ratio > 1e6 ? "over a million" : Number(ratio.toPrecision(2)).toLocaleString("en");
}

function showSummary(event) {
  document.title = `${size(event)} ${utc(event.time)} · onsetd`;
  setText("title", `${size(event)} · ${utc(event.time, 2)} UTC`);
  byId("state").replaceChildren(editor.preview ? badge("not saved", "poor") : badge(standing(event), event.state));
  const depthError = { prior: "(held)", fixed: "(fixed)" }[event.depth_source] ?? `± ${amount(event.depth_error_km, 1, "km")}`;
  const sizeError = event.magnitude_error == null ? "" : ` ± ${event.magnitude_error.toFixed(1)}`;
  const facts = {
    Place: event.place,
    Epicentre: `${place(event)} ± ${amount(event.horizontal_error_km, 1, "km")}`,
    Depth: `${amount(event.depth_km, 1, "km")} ${depthError}`,
    Magnitude: `${size(event)}${sizeError} from ${counted(event.magnitude_station_count, "station")}`,
    Scales: Object.entries(event.magnitudes).map(([scale, value]) => `${scale} ${value.toFixed(1)}`).join(", ") || null,
    "Greatest intensity": event.max_intensity && intensity(event.max_intensity),
    Location: `${event.method}, ${counted(event.station_count, "station")}`,
    Odds: event.log_odds == null ? null : `${odds(event.log_odds)} to 1 against ${ALTERNATIVES[event.alternative]}`,
    RMS: amount(event.rms_s, 2, "s"),
    Gap: event.gap_deg == null ? "–" : `${event.gap_deg.toFixed(0)}°`,
    Id: event.id,
  };
  showFacts("facts", facts);
  setText("remarks", remarks(event));
  byId("remarks").hidden = !remarks(event);
  if (details) byId("quakeml").href = `${id}/quakeml`;
  if (details?.recorded_count) byId("miniseed").href = `${id}/miniseed`;
}

function showMechanism({ event: { mechanism }, arrivals }) {
  byId("mechanism-card").hidden = !mechanism;
  if (!mechanism) return;
  const { strike, dip, rake, quality, polarity_count: count } = mechanism;
  setText("mechanism", `strike ${strike}°, dip ${dip}°, rake ${rake}° · quality ${quality} · ${counted(count, "first motion")}, filled if up`);
  drawBeachBall(byId("beach-ball"), mechanism, arrivals);
}

function showTables({ event, arrivals, shaking }) {
  const revision = (r) =>
    element(
      "tr",
      {},
      ...[String(r.revision), amount(r.decided_at - event.time, 1, "s")].map(numberCell),
      ...[badge(r.state, r.state), size(r), place(r)].map((content) => cell(content)),
      ...[amount(r.horizontal_error_km, 1, "km"), amount(r.depth_km, 1, "km"), String(r.station_count)].map(numberCell),
    );
  const arrival = (a) =>
    element(
      "tr",
      {},
      cell(element("a", { href: `../stations/${stationOf(a.stream)}` }, a.stream)),
      cell([a.phase, a.polarity, a.is_weak && "(weak)", a.manual && "(manual)"].filter(Boolean).join(" ")),
      ...[amount(a.distance_km, 1, "km"), amount(a.time - event.time, 2, "s")].map(numberCell),
      ...[amount(a.residual_s, 2, "s"), a.weight.toFixed(2)].map(numberCell),
    );
  const shaken = (s) =>
    element(
      "tr",
      {},
      cell(element("a", { href: `../stations/${s.station}` }, s.station)),
      ...[amount(s.distance_km, 1, "km"), s.pga_m_s2 ? motion(s.pga_m_s2, "m/s2") : "–", s.pgv_m_s ? motion(s.pgv_m_s, "m/s") : "–"].map(numberCell),
      cell(s.clipped ? `≥ ${intensity(s.intensity)}, clipped` : intensity(s.intensity)),
    );
  byId("shaking").replaceChildren(...shaking.map(shaken));
  byId("shaking-card").hidden = !shaking.length;
  byId("revisions").replaceChildren(...(details?.revisions ?? []).toReversed().map(revision));
  const outward = arrivals.toSorted((one, other) => one.distance_km - other.distance_km || one.time - other.time);
  byId("arrivals").replaceChildren(...outward.map(arrival));
}

function show() {
  if (!solution()) return;
  showSummary(solution().event);
  showTables(solution());
  showMechanism(solution());
}

async function load() {
  const reply = await fetch(address(`events/${id}`));
  if (!reply.ok) throw new Error(await reply.text());
  details = await reply.json();
  for (const row of details.section.rows) row.trace &&= unpack(row.trace);
  editor.take(details);
  show();
}

async function keepLoading() {
  const isRevised = daemon.events.get(id)?.revision > details?.event.revision;
  const hasNewFiles = daemon.changed.has("recording") && daemon.now - details?.section.end < 4000;
  daemon.changed.clear();
  // A lost connection needs no special handling here, because the banner already reports it.
  if (!details || isRevised || hasNewFiles) await load().catch((error) => setText("title", error.message));
  setTimeout(keepLoading, RELOAD_MS);
}

function draw() {
  if (!solution() || document.hidden) return;
  const { event, arrivals } = solution();
  const used = new Set(arrivals.map(({ stream }) => stationOf(stream)));
  const stations = [...daemon.stations.values()].filter(({ station }) => used.has(station));
  map.draw({ stations, events: [], current: event });
  if (details) drawSection(byId("section"), event, details.section, arrivals);
  drawResiduals(byId("residuals"), arrivals);
}

if (id === NEW) setText("title", "A new event");
else keepLoading();
scheme.addEventListener("change", show);
addEventListener("resize", () => solution() && showMechanism(solution()));
setInterval(draw, FRAME_MS);
