// The review of one event: the unsaved change, its preview, and the keys that make it.

import { address } from "../feed.js";
import { post, reviewer, showSignIn } from "../reviewer.js";
import { amount, byId, cell, counted, element, numberCell, setText, showList, stationOf, utc } from "../text.js";
import { Traces } from "./traces.js";

export const NEW = "~new";

const ARROWS = { up: "↑", down: "↓" };
const get = async (path) => (await fetch(address(path))).json();

export class Editor {
  // The unsaved solution, or null. `onChange` is called when it changes, and `reload` after a save.
  preview = null;
  #saved = null;
  #picks = new Map();
  #fields = {};
  #seen = null;
  #stations = [];
  #chosen = null;
  #queue = {};
  #previews = 0;
  #isSaving = false;

  constructor(id, onChange, reload) {
    Object.assign(this, { id, onChange, reload });
    this.traces = new Traces(byId("pick-traces"), () => this.#pick(byId("phase").value));
    const acts = {
      confirm: ["c", () => this.#save({ status: "confirmed" })],
      reject: ["r", () => this.#save({ status: "rejected" })],
      save: ["Enter", () => this.#save()],
      discard: ["Escape", () => this.#discard()],
      "next-event": ["n", () => this.#go(this.#queue.earlier ?? this.#queue.later)],
      "previous-event": ["b", () => this.#go(this.#queue.later)],
      "next-station": ["j", () => this.#step(1)],
      "previous-station": ["k", () => this.#step(-1)],
      "pick-up": ["u", () => this.#setPolarity("up")],
      "pick-down": ["d", () => this.#setPolarity("down")],
      "pick-remove": ["x", () => this.#remove()],
      "traces-in": ["+", () => this.traces.zoom(0.5)],
      "traces-out": ["-", () => this.traces.zoom(2)],
    };
    const keys = { p: () => this.#pick("P"), s: () => this.#pick("S"), t: () => byId("type").focus(), ...Object.fromEntries(Object.values(acts)) };
    for (const [name, [key, act]] of Object.entries(acts)) Object.assign(byId(name), { title: `Key: ${key}`, onclick: ({ target }) => act(target.blur()) });
    document.onkeydown = (press) => {
      const isTyping = press.target.matches("input, select") || (press.key === "Enter" && press.target.matches("a, button"));
      if (byId("editor").hidden || isTyping || press.ctrlKey || press.metaKey || press.altKey || !keys[press.key]) return;
      press.preventDefault();
      keys[press.key]();
    };
    const read = {
      type: ({ value }) => ({ event_type: value || undefined }),
      depth: ({ value }) => ({ depth_km: value === "" ? "free" : Number(value) }),
      comment: ({ value }) => ({ comment: value.trim() || undefined }),
    };
    for (const [name, fields] of Object.entries(read)) {
      byId(name).onchange = ({ target }) => this.#edit(() => Object.assign(this.#fields, fields(target)));
      byId(name).onkeydown = (press) => ["Enter", "Escape"].includes(press.key) && (press.stopPropagation(), press.target.blur());
    }
    for (const name of ["band", "sensor"]) byId(name).onchange = ({ target }) => this.#showTraces(undefined, target.blur());
    window.onbeforeunload = (unload) => void (this.#isChanged && unload.preventDefault());
    this.#begin().catch((error) => this.#say(error.message));
  }

  async #begin() {
    this.#queue = await get(`review/queue?${new URLSearchParams({ id: this.id })}`);
    byId("type").append(...this.#queue.types.map((name) => element("option", {}, name)));
    if (!this.#queue.why_read_only) showSignIn(() => this.#open(), (words) => this.#say(words));
    await this.#open();
  }

  // Show what can be shown, once the event, the queue and the reviewer are known.
  async #open() {
    const isOpen = this.#saved ? this.#saved.event.state !== "provisional" : this.id === NEW;
    byId("editor").hidden = !(isOpen && this.#queue.types && !this.#queue.why_read_only && reviewer());
    this.#show();
    if (byId("editor").hidden || this.#stations.length) return;
    const asked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    let origin = this.#saved?.event;
    if (!origin) {
      const where = { station: asked.station, start: Number(asked.start), end: Number(asked.end) };
      const picks = await post("review/proposal", where).catch((error) => this.#say(error.message));
      if (!picks) return;
      await this.#edit(() => picks.forEach((pick) => this.#picks.set(`${stationOf(pick.stream)} ${pick.phase}`, pick)));
      origin = this.preview?.event ?? { ...(await get(`stations/${asked.station}`)).place, depth_km: 0, time: where.start };
    }
    const { latitude, longitude, depth_km, time } = origin;
    this.#stations = await get(`review/stations?${new URLSearchParams({ latitude, longitude, depth_km, time })}`);
    if (!this.#saved && !this.preview) this.#stations.forEach((own) => Object.assign(own, { span: [Number(asked.start), Number(asked.end)] }));
    this.#choose(this.#stations[0]);
  }

  // Take the stored event and its reviews. Unsaved changes stay, on top of anyone else's.
  take(details) {
    this.#saved = details;
    this.#open();
    if (this.#isChanged) this.#edit(() => {});
  }

  get #change() {
    return { ...this.#fields, picks: [...this.#picks.values()] };
  }

  get #isChanged() {
    return this.#picks.size > 0 || Object.values(this.#fields).some((value) => value !== undefined);
  }

  #say(words) {
    setText("review-problem", words);
    byId("review-problem").hidden = !words;
  }

  async #edit(alter) {
    this.#seen ??= this.#saved?.reviews.length ?? 0;
    alter();
    this.#show();
    const number = ++this.#previews;
    const outcome = await post(`events/${this.id}/preview`, { change: this.#change }).catch((error) => error);
    if (number !== this.#previews) return;
    this.preview = outcome instanceof Error || !this.#isChanged ? null : outcome;
    this.#say(outcome instanceof Error ? outcome.message : "");
    this.#show();
    this.onChange();
  }

  #discard() {
    this.#picks.clear();
    [this.#fields, this.#seen, this.preview, byId("comment").value] = [{}, null, null, ""];
    this.#previews++;
    this.#say("");
    this.#show();
    this.onChange();
  }

  // Save the unsaved change together with `more`. An undo leaves that change unsaved.
  async #save(more) {
    if (this.#isSaving || !(more || this.#isChanged)) return;
    const change = more?.undoes ? more : { ...this.#change, ...more };
    const body = { change, reviewer: reviewer().name, seen: this.#seen ?? this.#saved?.reviews.length };
    this.#isSaving = post(`../events/${this.id}/reviews`, body);
    try {
      const review = await this.#isSaving;
      if (!more?.undoes) this.#discard();
      if (this.id === NEW) return location.replace(review.event_id);
      this.#queue = await get(`review/queue?${new URLSearchParams({ id: this.id })}`);
      await this.reload();
    } catch (error) {
      if (error.status === 409) await this.reload().then(() => this.#edit(() => (this.#seen = this.#saved.reviews.length)));
      this.#say(error.message);
    } finally {
      this.#isSaving = false;
    }
  }

  // Open another event, once any save has succeeded.
  async #go(id) {
    try {
      await this.#isSaving;
    } catch {
      return;
    }
    if (id) location.assign(id);
  }

  #pickAt(station, phase) {
    const own = this.#picks.get(`${station} ${phase}`);
    const arrival = (this.preview ?? this.#saved)?.arrivals.find((a) => stationOf(a.stream) === station && a.phase === phase);
    return own?.time === null ? null : (own ?? arrival) && { ...arrival, ...own };
  }

  #put(phase, fields) {
    const { station } = this.#chosen;
    const { stream, time, polarity } = { ...this.#pickAt(station, phase), ...fields };
    this.#edit(() => this.#picks.set(`${station} ${phase}`, { stream, phase, time, polarity }));
  }

  #pick(phase) {
    if (!this.traces.pointer) return this.#say("Point at the onset in the waveforms, then press P or S.");
    byId("phase").value = phase;
    this.#put(phase, { ...this.traces.pointer, ...(phase === "P" && { stream: byId("sensor").value }) });
  }

  #setPolarity(polarity) {
    const pick = this.#chosen && this.#pickAt(this.#chosen.station, "P");
    if (pick) this.#put("P", { polarity: pick.polarity === polarity ? null : polarity });
  }

  // Remove the pick nearest to the pointer, or else that of the chosen phase.
  #remove() {
    const picks = [..."PS"].map((phase) => this.#chosen && this.#pickAt(this.#chosen.station, phase)).filter(Boolean);
    const time = this.traces.pointer?.time;
    const pick = time ? picks.sort((one, other) => Math.abs(one.time - time) - Math.abs(other.time - time))[0] : picks.find(({ phase }) => phase === byId("phase").value);
    if (pick) this.#put(pick.phase, { time: null, polarity: null });
  }

  #step(by) {
    this.#choose(this.#stations[this.#stations.indexOf(this.#chosen) + by] ?? this.#chosen);
    byId("pick-stations").querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
  }

  #choose(station) {
    byId("picking").hidden = !station;
    byId("no-waveforms").hidden = Boolean(station);
    if (!(this.#chosen = station)) return;
    byId("sensor").replaceChildren(...station.streams.map((stream) => element("option", {}, stream)));
    const picked = this.#pickAt(station.station, "P")?.stream;
    if (station.streams.includes(picked)) byId("sensor").value = picked;
    const lag = station.S - station.P;
    this.#showTraces(station.span ?? [station.P - 2 - lag / 2, station.S + 3 + lag]);
    this.#show();
  }

  #showTraces(span) {
    this.traces.show(this.#chosen.station, byId("sensor").value, byId("band").value, span);
  }

  #show() {
    const event = (this.preview ?? this.#saved)?.event;
    const { count, why_read_only: why } = this.#queue;
    setText("review-note", why ?? (count == null ? "" : `${counted(count, "event")} unreviewed`));
    byId("save").disabled = byId("discard").disabled = !this.#isChanged;
    byId("reject").hidden = this.id === NEW;
    byId("next-event").disabled = !(this.#queue.earlier ?? this.#queue.later);
    byId("previous-event").disabled = !this.#queue.later;
    if (!("event_type" in this.#fields)) byId("type").value = event?.event_type_certainty === "known" ? event.event_type : "";
    if (!("depth_km" in this.#fields) && document.activeElement !== byId("depth")) byId("depth").value = event?.depth_source === "fixed" ? event.depth_km : "";
    this.#showStations();
    this.#showHistory();
  }

  #showStations() {
    const words = (pick) => (pick ? `${pick.residual_s?.toFixed(2) ?? "picked"} ${ARROWS[pick.polarity] ?? ""}${pick.manual ? "✎" : ""}${pick.weight === 0 ? " unused" : ""}` : "–");
    const describe = (own) => [own.station, own === this.#chosen, ...[..."PS"].map((phase) => words(this.#pickAt(own.station, phase)))];
    const row = (own) => {
      const [name, isChosen, ...picks] = describe(own);
      const properties = { className: isChosen ? "chosen" : "", onclick: () => this.#choose(own) };
      return element("tr", properties, cell(name), ...[own.span ? "" : amount(own.distance_km, 0, ""), ...picks].map(numberCell));
    };
    showList("pick-stations", this.#stations, describe, row);
    const marks = (phase) => {
      const pick = this.#pickAt(this.#chosen.station, phase);
      const time = pick?.residual_s == null ? this.#chosen[phase] : pick.time - pick.residual_s;
      const predicted = !this.#chosen.span && { time, phase, label: phase, isPredicted: true };
      return [pick && { ...pick, label: `${phase} ${ARROWS[pick.polarity] ?? ""}` }, predicted].filter(Boolean);
    };
    this.traces.marks = this.#chosen ? [..."PS"].flatMap(marks) : [];
    this.traces.draw();
  }

  #showHistory() {
    const [reviews, undone] = [this.#saved?.reviews.toReversed() ?? [], new Set()];
    for (const { revision, undoes } of reviews) if (!undone.has(revision)) undone.add(undoes);
    const row = ({ revision, reviewed_at: time, reviewer: name, words }) => {
      const undo = element("button", { onclick: () => this.#save({ undoes: revision }), ariaLabel: `Undo no. ${revision}` }, "undo");
      const last = undone.has(revision) ? " (undone)" : byId("editor").hidden ? "" : undo;
      return element("tr", {}, numberCell(String(revision)), cell(utc(time)), cell(name), cell(words, last));
    };
    showList("reviews", reviews, ({ revision }) => [revision, undone.has(revision), byId("editor").hidden], row);
  }
}
