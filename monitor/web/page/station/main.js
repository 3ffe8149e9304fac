// A station's page: the viewer's choices, and when each part is loaded and drawn.

import { showAlerts } from "../alerts.js";
import { Daemon, unpack } from "../feed.js";
import { scheme } from "../plot.js";
import { byId, counted, element, setText, showList, utc } from "../text.js";
import { ROW_S, drawHelicorder, stepFor, timeAt } from "./helicorder.js";
import { showHistory } from "./history.js";
import { LivePanels } from "./live.js";
import { showMaintenance } from "./maintenance.js";
import { drawNoise } from "./noise.js";
import { DAY_S, ask, code } from "./requests.js";
import { showSummary } from "./summary.js";
import { showZoom, withinLimits } from "./zoom.js";

const [FRAME_MS, ABOUT_MS, DAY_MS, SLOW_MS] = [100, 3000, 15_000, 120_000];
const ZOOM_BEFORE_AND_AFTER_S = [-15, 45];

const daemon = new Daemon();
showAlerts(daemon);
const live = new LivePanels();
const loaded = { about: null, day: null, noise: null, history: null };
// The choices are kept in the URL, so that a link reproduces the view. With no `day`, the page
// follows the latest data.
const asked = new URLSearchParams(location.hash.slice(1));
const validDay = (text) => (Date.parse(text) >= 0 ? Math.floor(Date.parse(text) / 1000 / DAY_S) * DAY_S : null);
const validSpan = (times) => (times?.length === 2 && times.every((time) => time > 0) ? withinLimits(times) : null);
const view = { stream: asked.get("stream"), day: validDay(asked.get("day")), span: validSpan(asked.get("span")?.split(",").map(Number)), gain: 1 };

const dateOf = (time) => utc(time).slice(0, 10);
const channel = () => loaded.about.channels.find(({ stream }) => stream === view.stream);
const shown = () => ({ stream: view.stream, motion: byId("kind").value, high_pass: byId("high-pass").checked });

// Return the start of the last 24 hours or, if they have no data, of the last day that has some.
function latestStart() {
  const start = (Math.floor(loaded.about.now / ROW_S) + 1) * ROW_S - DAY_S;
  const days = channel()?.days ?? [];
  const isCurrent = !days.length || days.some((day) => day + DAY_S > start && day < start + DAY_S);
  return Math.max(isCurrent ? start : days.at(-1), 0);
}

const dayStart = () => view.day ?? latestStart();

function remember() {
  const choices = { stream: view.stream, day: view.day != null && dateOf(view.day), span: view.span };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(choices).filter(([, value]) => value))}`);
}

function drawDay() {
  if (!loaded.day || byId("day-card").hidden) return;
  const amplitudes = drawHelicorder(byId("helicorder"), loaded.day, view.gain, view.span);
  setText("day-note", [`${loaded.day.stream} above 1 Hz`, amplitudes].filter(Boolean).join(" · "));
}

function drawStill() {
  drawDay();
  if (loaded.noise && !byId("noise-card").hidden) drawNoise(byId("noise"), loaded.noise);
}

function loadDay() {
  if (byId("day-card").hidden) return;
  const start = dayStart();
  if (document.activeElement !== byId("day")) byId("day").value = dateOf(start + DAY_S - 1);
  const show = (day) => {
    loaded.day = unpack(day);
    drawDay();
  };
  ask("day", { stream: view.stream, start, step_s: stepFor(byId("helicorder")) }, show, (words) => setText("day-note", words));
}

function loadNoise() {
  if (byId("noise-card").hidden) return;
  const end = dayStart() + DAY_S;
  const show = (noise) => {
    drawNoise(byId("noise"), (loaded.noise = noise));
    setText("noise-note", `${view.stream} · ${counted(noise.segments, "segment")} of 15 min, up to ${dateOf(end - 1)}`);
  };
  ask("noise", { stream: view.stream, start: Math.max(end - byId("noise-days").value * DAY_S, 0), end }, show, (words) => setText("noise-note", words));
}

function loadHistory() {
  if (byId("history-card").hidden) return;
  const show = (found) => showHistory((loaded.history = found), +byId("history-days").value);
  ask("history", { end: loaded.about.now }, show, (words) => setText("history-note", words));
}

function zoom(span) {
  view.span = span && withinLimits(span);
  remember();
  drawDay();
  return showZoom(view.span, shown(), zoom);
}

function loadChannel() {
  if (channel()?.is_live) live.follow(shown());
  loadDay();
  loadNoise();
  zoom(view.span);
}

function arrange() {
  const { about } = loaded;
  if (!channel()) view.stream = (about.channels.find(({ days }) => days.length) ?? about.channels[0])?.stream ?? view.stream;
  showList("stream", about.channels, ({ stream }) => stream, ({ stream }) => element("option", { value: stream }, stream.split(".").slice(2).filter(Boolean).join(".")));
  byId("stream").value = view.stream;
  byId("choices").hidden = !channel();
  byId("live-card").hidden = !channel()?.is_live;
  byId("day-card").hidden = byId("noise-card").hidden = !channel() || !(about.is_continuous || channel().days.length);
  byId("history-card").hidden = !(about.has_waveforms && about.has_folder);
  byId("live-card").classList.toggle("wide", byId("noise-card").hidden);
  byId("noise-card").classList.toggle("wide", byId("live-card").hidden);
}

function takeAbout(about) {
  const outline = () => JSON.stringify(loaded.about && [loaded.about.now > 0, loaded.about.is_continuous, channel()]);
  const before = outline();
  showSummary((loaded.about = about));
  showMaintenance(about, loadAbout);
  byId("add-event").hidden = !about.may_review;
  arrange();
  if (outline() === before) return;
  if (channel()) loadChannel();
  loadHistory();
}

// Failures are ignored here, because the banner already reports a lost connection.
const loadAbout = () => ask("", {}, takeAbout, () => {});

function chooseDay(day) {
  view.day = day;
  byId("day").blur();
  remember();
  loadDay();
  loadNoise();
}

function moveZoom(earlier, later) {
  const [from, to] = view.span;
  zoom([from + earlier * (to - from), to + later * (to - from)]);
}

const shownDay = () => Math.floor((dayStart() + DAY_S - 1) / DAY_S) * DAY_S;
const changeGain = (factor) => drawDay((view.gain *= factor));
const clicks = {
  "day-before": () => chooseDay(Math.max(shownDay() - DAY_S, 0)),
  "day-after": () => chooseDay(shownDay() + DAY_S),
  "day-latest": () => chooseDay(null),
  smaller: () => changeGain(0.5),
  larger: () => changeGain(2),
  "zoom-earlier": () => moveZoom(-0.5, -0.5),
  "zoom-later": () => moveZoom(0.5, 0.5),
  "zoom-out": () => moveZoom(-0.5, 0.5),
  "zoom-in": () => moveZoom(0.25, -0.25),
  "zoom-close": () => zoom(null),
  helicorder: async ({ offsetX, offsetY }) => {
    if (!loaded.day) return;
    const time = timeAt(byId("helicorder"), loaded.day, offsetX, offsetY);
    await zoom(ZOOM_BEFORE_AND_AFTER_S.map((offset) => time + offset));
    byId("zoom-card").scrollIntoView({ block: "nearest", behavior: "smooth" });
  },
};
for (const [id, act] of Object.entries(clicks)) byId(id).onclick = (click) => loaded.about && act(click);
byId("stream").onchange = () => {
  view.stream = byId("stream").value;
  arrange();
  loadChannel();
};
byId("kind").onchange = byId("high-pass").onchange = loadChannel;
// Ignore dates before 1970, which the field passes through while a year is being typed.
byId("day").onchange = () => validDay(byId("day").value) != null && chooseDay(validDay(byId("day").value));
byId("noise-days").onchange = loadNoise;
byId("history-days").onchange = () => loaded.history && showHistory(loaded.history, +byId("history-days").value);
scheme.addEventListener("change", drawStill);
const resized = new ResizeObserver(drawStill);
for (const id of ["helicorder", "noise"]) resized.observe(byId(id));

function whileSeen(work, intervalMs) {
  setInterval(() => document.hidden || work(), intervalMs);
}

document.title = `${code} · onsetd`;
setText("title", code);
loadAbout();
whileSeen(loadAbout, ABOUT_MS);
whileSeen(() => loaded.about && dayStart() + DAY_S > loaded.about.now && loadDay(), DAY_MS);
whileSeen(() => loaded.about && (loadNoise(), byId("history").matches(":hover") || loadHistory()), SLOW_MS);
// Pause between frames instead of drawing at a fixed rate, so that a slow device stays responsive.
(function keepDrawing() {
  setTimeout(() => requestAnimationFrame(keepDrawing), FRAME_MS);
  if (!loaded.about || byId("live-card").hidden) return;
  live.drawMotion(byId("motion"), daemon);
  setText("live-note", ["peaks of the last 45 s", live.drawSpectrogram(byId("spectrogram"), daemon)].filter(Boolean).join(" · "));
})();
