// The active alerts, with a countdown to the S wave at each site and an optional sound.

import { address } from "./feed.js";
import { byId, element, showList, utc } from "./text.js";

const FRAME_MS = 200;
// An alert is shown for this long after its last revision, or after S reaches its last site if that
// is later.
const SHOWN_S = 120;
// The most alerts, and the most sites of each, to show. Those with the highest intensity are
// chosen.
const MAX_ALERTS = 3;
const MAX_SITES = 12;
const REMEMBERED = "onsetd-sound";

const strongestFirst = (one, other) => (other.intensity ?? 0) - (one.intensity ?? 0);

// Call `use` with localStorage. A browser that blocks storage throws an error, which is ignored:
// the only effect is that the sound setting is not remembered.
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

// The alert sound and its button. Browsers allow sound only after a click on the page, so a
// remembered "on" setting may have to wait for a click.
class Siren {
  #audio = null;

  constructor(button, onChange) {
    Object.assign(this, { button, onChange, isWanted: stored((store) => store.getItem(REMEMBERED)) === "on" });
    button.onclick = (click) => {
      click.stopPropagation();
      this.isWanted = !this.#isReady;
      stored((store) => store.setItem(REMEMBERED, this.isWanted ? "on" : "off"));
      this.#wake()?.then(() => this.sound(1));
    };
    document.addEventListener("click", () => this.#wake());
    this.#wake();
  }

  get #isReady() {
    return this.isWanted && this.#audio?.state === "running";
  }

  #wake() {
    if (this.isWanted) this.#audio ??= Object.assign(new AudioContext(), { onstatechange: () => this.#show() });
    this.#show();
    return this.isWanted ? this.#audio.resume() : null;
  }

  #show() {
    const state = this.#isReady ? "Sound on" : this.isWanted ? "Click to allow sound" : "Sound off";
    Object.assign(this.button, { textContent: state, ariaPressed: String(Boolean(this.#isReady)) });
    this.onChange(this.isWanted);
  }

  // Play `count` rising tones, one every half second.
  sound(count) {
    if (!this.#isReady) return;
    const gain = new GainNode(this.#audio, { gain: 0.25 });
    gain.connect(this.#audio.destination);
    for (let n = 0; n < count; n++) {
      const [tone, start] = [new OscillatorNode(this.#audio, { type: "triangle" }), this.#audio.currentTime + n / 2];
      tone.frequency.setValueAtTime(500, start).linearRampToValueAtTime(1100, start + 0.35);
      tone.connect(gain);
      tone.start(start);
      tone.stop(start + 0.38);
    }
  }
}

function countdown({ s_arrival: arrival }, now) {
  if (arrival == null) return "";
  return arrival > now ? `in ${Math.ceil(arrival - now)} s` : now - arrival < 10 ? "now" : "passed";
}

function card(alert, onClose) {
  const isCancelled = alert.state === "cancelled";
  const title = `${alert.test ? "TEST · " : ""}${isCancelled ? "Cancelled: " : alert.late ? "Late report: " : ""}${alert.headline}`;
  const link = alert.event_id && { href: address(`../events/${encodeURIComponent(alert.event_id)}`) };
  const site = (one) =>
    element(
      "li",
      {},
      element("b", {}, one.name),
      element("span", {}, one.shaking ?? ""),
      element("time", { site: alert.late ? {} : one }),
    );
  const sites = isCancelled ? [] : alert.sites.toSorted(strongestFirst);
  const more = sites.length > MAX_SITES ? [element("li", {}, `and ${sites.length - MAX_SITES} more`)] : [];
  return element(
    "article",
    { className: isCancelled ? "cancelled" : "" },
    element(
      "div",
      { role: "alert" },
      element(link ? "a" : "b", { ...link }, title),
      element("span", {}, [`${utc(alert.time).slice(11)} UTC`, alert.rule, isCancelled && alert.reason].filter(Boolean).join(" · ")),
      element("button", { onclick: onClose, ariaLabel: "Close this alert" }, "×"),
    ),
    element("ul", {}, ...sites.slice(0, MAX_SITES).map(site), ...more),
  );
}

export function showAlerts(daemon) {
  const [closed, sounded] = [new Set(), new Set()];
  const siren = new Siren(byId("sound"), (isWanted) => daemon.stayAwake(isWanted));
  const show = () => {
    const { now } = daemon;
    const end = (alert) => Math.max(alert.decided_at, ...alert.sites.map((site) => site.s_arrival ?? 0)) + SHOWN_S;
    const current = [...daemon.alerts.values()].filter((alert) => now > alert.time - SHOWN_S && now < end(alert));
    for (const { id, state, late } of current) {
      if (state !== "cancelled" && !late && !sounded.has(id)) siren.sound(6);
      sounded.add(id);
    }
    const rank = (alert) => (alert.state === "cancelled" ? -1 : (alert.intensity ?? 0));
    const shown = current.filter(({ id }) => !closed.has(id)).sort((one, other) => rank(other) - rank(one)).slice(0, MAX_ALERTS);
    showList("alerts", shown, (alert) => [alert.id, alert.revision], (alert) => card(alert, () => closed.add(alert.id)));
    for (const time of byId("alerts").querySelectorAll("time")) {
      if (time.textContent !== countdown(time.site, now)) time.textContent = countdown(time.site, now);
    }
  };
  // Browsers slow the timers of a hidden tab but not its messages, so also update on each alert.
  daemon.onAlert = show;
  setInterval(show, FRAME_MS);
}
