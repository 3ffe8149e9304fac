// The catalogue page. The filters are kept in the URL, so that a link reproduces the search.

import { showAlerts } from "./alerts.js";
import { Charts } from "./chart.js";
import { Daemon, address } from "./feed.js";
import { StationMap } from "./map.js";
import { colour } from "./plot.js";
import { amount, badge, byId, cell, counted, element, intensity, numberCell, place, setText, size, standing, utc } from "./text.js";

const ROWS_A_PAGE = 100;
const STATIONS_MS = 1000;

const daemon = new Daemon();
showAlerts(daemon);
const form = byId("filters");
const pageOf = (event) => `events/${encodeURIComponent(event.id)}`;
const map = new StationMap(byId("map"), (station) => location.assign(`stations/${station}`), (event) => location.assign(pageOf(event)));
const charts = new Charts(byId("magnitudes"));
const view = { events: [], page: 0, request: null };

function search(changes = {}) {
  for (const [name, value] of Object.entries(changes)) form.elements[name].value = value;
  const given = [...new FormData(form)].filter(([name, value]) => value.trim() && `${name}=${value}` !== "order=time");
  history.pushState(null, "", `?${new URLSearchParams(given)}`);
  load();
}

async function load() {
  const query = new URLSearchParams(location.search);
  for (const field of form.querySelectorAll("[name]")) {
    if (field.type === "checkbox") field.checked = Boolean(query.get(field.name));
    else field.value = query.get(field.name) ?? (field.name === "order" ? "time" : "");
  }
  view.request?.abort();
  const { signal } = (view.request = new AbortController());
  setText("count", "searching…");
  let [found, problem] = [{ count: 0, rows: [] }, ""];
  try {
    const reply = await fetch(address(`catalogue?${query}`), { signal });
    if (reply.ok) found = await reply.json();
    else problem = await reply.text();
  } catch {
    if (signal.aborted) return;
    problem = "The daemon does not answer.";
  }
  setText("problem", problem);
  byId("problem").hidden = !problem;
  byId("csv").href = address(`catalogue.csv?${query}`);
  view.events = found.rows.map((row) => Object.fromEntries(found.columns.map((name, n) => [name, row[n]])));
  const first = form.elements.order.selectedOptions[0]?.text.toLowerCase();
  const part = view.events.length < found.count ? `the ${first} ${view.events.length.toLocaleString("en")} of ` : "";
  setText("count", problem ? "" : part + counted(found.count, "event"));
  turnTo(0);
  drawMagnitudes();
  drawMap();
  map.fit();
}

function turnTo(page) {
  const shown = view.events.slice(page * ROWS_A_PAGE, ((view.page = page) + 1) * ROWS_A_PAGE);
  const row = (event) =>
    element(
      "tr",
      {},
      cell(element("a", { href: pageOf(event) }, utc(event.time, 1))),
      ...[size(event), event.place ?? "", place(event)].map((text) => cell(text)),
      numberCell(amount(event.depth_km, 1, "km")),
      cell(intensity(event.max_intensity)),
      numberCell(String(event.station_count)),
      cell(badge(standing(event), event.state)),
    );
  byId("found").replaceChildren(...shown.map(row));
  byId("pager").hidden = view.events.length <= ROWS_A_PAGE;
  byId("earlier").disabled = page === 0;
  byId("later").disabled = (page + 1) * ROWS_A_PAGE >= view.events.length;
  setText("rows", `${page * ROWS_A_PAGE + 1} to ${page * ROWS_A_PAGE + shown.length}`);
}

function drawMagnitudes() {
  const sized = view.events.filter((event) => event.magnitude != null).sort((one, other) => one.time - other.time);
  if (!sized.length) return charts.show([]);
  const margin = Math.max((sized.at(-1).time - sized[0].time) / 50, 30);
  const points = { show: true, size: sized.length > 1000 ? 3 : 6, width: 0, fill: () => colour("event") };
  const unsized = view.events.length - sized.length;
  const plan = {
    title: unsized ? `${counted(unsized, "event")} without a magnitude left out` : "",
    height: 374,
    data: [sized.map((event) => event.time), sized.map((event) => event.magnitude)],
    series: [{ name: "M", tone: "event", paths: () => null, points }],
    range: (_, low, high) => [Math.floor(low - 0.2), Math.ceil(high + 0.2)],
    onSelect: ([start, end]) => search({ start: utc(start), end: utc(Math.ceil(end)) }),
  };
  charts.show([plan], [sized[0].time - margin, sized.at(-1).time + margin]);
}

function drawMap() {
  daemon.changed.clear();
  map.draw({ stations: [...daemon.stations.values()], events: view.events, focus: view.events });
}

form.onsubmit = (submit) => {
  submit.preventDefault();
  search();
};
form.onreset = () => setTimeout(search);
byId("use-view").onclick = () => search({ region: map.region?.map((edge) => +edge.toFixed(4)).join() ?? "" });
byId("earlier").onclick = () => turnTo(view.page - 1);
byId("later").onclick = () => turnTo(view.page + 1);
window.onpopstate = load;
setInterval(() => daemon.changed.has("station") && drawMap(), STATIONS_MS);
load();
