// The connection to the daemon: its pushed updates, its clock, and the banner of warnings.

import { byId, setText, utc } from "./text.js";

const RETRY_MS = 1500;
const SILENT_MS = 5000;
const MARKS_KEPT_S = 300;
const MAX_EVENTS = 100;

export const address = (path) => new URL(path, import.meta.url);

// A stream of server-sent events, which calls `take` with each update. It reconnects after a
// failure, and pauses while the tab is hidden unless `stayAwake` is set.
export class Stream {
  #source = null;
  #path = null;
  #openedAt = 0;
  #heardAt = 0;
  stayAwake = false;

  constructor(take, onChange = () => {}) {
    Object.assign(this, { take, onChange });
    setInterval(() => this.#watch(), RETRY_MS);
    document.addEventListener("visibilitychange", () => this.stayAwake || this.#open());
  }

  get #isPaused() {
    return document.hidden && !this.stayAwake;
  }

  follow(path) {
    if (path === this.#path) return;
    this.#path = path;
    this.#open();
  }

  #open() {
    this.#source?.close();
    if (this.#isPaused || !this.#path) return;
    this.#openedAt = performance.now();
    this.#source = new EventSource(address(this.#path));
    this.#source.onopen = () => this.onChange(true);
    this.#source.onerror = () => {
      this.#source.close();
      this.onChange(false);
    };
    this.#source.onmessage = ({ data }) => {
      this.#heardAt = performance.now();
      JSON.parse(data).forEach(this.take);
    };
  }

  #watch() {
    if (this.#isPaused || !this.#path) return;
    const isSilent = performance.now() - Math.max(this.#heardAt, this.#openedAt) > SILENT_MS;
    if (isSilent) this.onChange(false);
    if (isSilent || (this.#source?.readyState ?? EventSource.CLOSED) === EventSource.CLOSED) this.#open();
  }
}

// The state that the daemon has sent. `changed` holds the types of the updates that have arrived
// since it was last cleared.
export class Daemon {
  stations = new Map();
  events = new Map();
  alerts = new Map();
  marks = new Map();
  changed = new Set();
  about = null;
  onAlert = () => {};
  #stream;
  #isLinked = false;
  #heardAt = 0;

  constructor() {
    this.#stream = new Stream((item) => this.#take(item), (isLinked) => this.#relink(isLinked));
    this.#stream.follow("state");
    setInterval(() => this.#forgetOld(), 10_000);
  }

  stayAwake(isWanted) {
    this.#stream.stayAwake = isWanted;
  }

  // The daemon's time, which is in the past if it follows old data. It stops while disconnected.
  get now() {
    const since = this.#isLinked ? Math.min((performance.now() - this.#heardAt) / 1000, 1) : 0;
    return this.about?.now ? this.about.now + since : 0;
  }

  get newestFirst() {
    return [...this.events.values()].sort((one, other) => other.time - one.time);
  }

  marksOf(station) {
    return [...(this.marks.get(station)?.values() ?? [])];
  }

  #relink(isLinked) {
    this.#isLinked = isLinked;
    if (!isLinked) return this.#warn(["This page has lost the daemon, and is trying again."]);
    // The daemon may have restarted, and it sends everything again on each connection.
    for (const known of [this.stations, this.events, this.alerts, this.marks]) known.clear();
    this.changed.add("station").add("event");
  }

  #warn(lines) {
    setText("banner", lines.map((line) => line[0].toUpperCase() + line.slice(1)).join("\n"));
    byId("banner").hidden = !lines.length;
  }

  #take(update) {
    this.changed.add(update.type);
    if (update.type === "daemon") {
      this.about = update;
      this.#heardAt = performance.now();
      this.#warn(update.warnings);
      setText("instance", `${update.instance} · ${update.version}`);
      setText("clock", update.now ? `${utc(update.now)} UTC` : "");
    } else if (update.type === "station") {
      this.stations.set(update.station, update);
    } else if (update.type === "event") {
      this.events.set(update.id, update);
    } else if (update.type === "alert") {
      this.alerts.set(update.id, update);
      this.onAlert();
    } else {
      if (!this.marks.has(update.station)) this.marks.set(update.station, new Map());
      this.marks.get(update.station).set(update.id, { ...update, heardAt: this.now });
    }
  }

  #forgetOld() {
    for (const marks of this.marks.values()) {
      for (const mark of marks.values()) {
        if (Math.abs(this.now - mark.heardAt) > MARKS_KEPT_S) marks.delete(mark.id);
      }
    }
    for (const event of this.newestFirst.slice(MAX_EVENTS)) this.events.delete(event.id);
    for (const id of [...this.alerts.keys()].slice(0, -MAX_EVENTS)) this.alerts.delete(id);
  }
}

const curves = new Map();

// Return the P and S travel times by distance for the event's depth, or undefined until they load.
export function curvesFor(event) {
  const depth = Math.round(event.depth_km);
  if (!curves.has(depth)) {
    curves.set(depth, undefined);
    fetch(address(`curves/${depth}`))
      .then((reply) => reply.json())
      .then((found) => curves.set(depth, found))
      .catch(() => setTimeout(() => curves.delete(depth), RETRY_MS));
  }
  return curves.get(depth);
}

export function floats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

export function unpack(update) {
  const values = floats(update.values);
  const width = update.width ?? (update.bands_hz ? update.bands_hz.length + 1 : 2);
  return { ...update, values, width, end: update.start + (values.length / width) * update.step_s };
}
