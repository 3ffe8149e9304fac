// Helpers that build DOM elements and format text. Strings only ever become text nodes, so external
// data is never interpreted as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const cell = (...children) => element("td", {}, ...children);
export const numberCell = (text) => element("td", { className: "number" }, text);
export const badge = (text, tone) => element("span", { className: `state ${tone}` }, text);

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Show `items` as the children of an element. The node of an unchanged item is reused, so that a
// click or the keyboard focus is not lost.
export function showList(id, items, describe, build) {
  const parent = byId(id);
  const old = new Map([...parent.children].map((node) => [node.described, node]));
  const nodes = items.map((item) => {
    const described = JSON.stringify(describe(item));
    return old.get(described) ?? Object.assign(build(item), { described });
  });
  const kept = new Set(nodes);
  for (const node of old.values()) if (!kept.has(node)) node.remove();
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
  });
}

export function utc(seconds, decimals = 0) {
  const text = new Date(seconds * 1000).toISOString().replace("T", " ");
  return text.slice(0, decimals ? 20 + decimals : 19);
}

export const amount = (value, decimals, unit) =>
  value == null ? "–" : `${value.toFixed(decimals)} ${unit}`.trim();

const PREFIXES = [[1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];

// Return the factor and the name of the prefixed unit that suits a value, such as µm/s.
export function multipleFor(value, unit) {
  const [factor, prefix] = unit === "counts" ? PREFIXES[0] : (PREFIXES.find(([least]) => value >= least) ?? PREFIXES.at(-1));
  return [factor, prefix + unit.replace("2", "²")];
}

export function motion(value, unit) {
  const [factor, name] = multipleFor(value, unit);
  return `${(+(value / factor).toPrecision(3)).toLocaleString("en")} ${name}`;
}

export function duration(seconds) {
  const [length, name] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return `${+(seconds / length).toPrecision(3)} ${name}`;
}

export function showFacts(id, facts) {
  const entry = ([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value));
  showList(id, Object.entries(facts).filter(([, value]) => value), (item) => item, entry);
}

export const stationOf = (stream) => stream.split(".", 2).join(".");

export function degrees(value, sides, decimals = 3) {
  return `${Math.abs(value).toFixed(decimals)}°${sides[+(value < 0)]}`;
}

export const place = (event) => `${degrees(event.latitude, "NS")} ${degrees(event.longitude, "EW")}`;

const NUMERALS = "I II III IV V VI VII VIII IX X XI XII".split(" ");
export const intensity = (value) => (value == null ? "–" : `${NUMERALS[Math.round(value) - 1]} (${value.toFixed(1)})`);

export function size(event) {
  if (event.magnitude == null) return "M ?";
  const bound = event.magnitude_is_lower_bound ? "≥" : "";
  return `M ${bound}${event.magnitude.toFixed(1)}`;
}

// Return an event's state, or what its reviews say of it, such as "confirmed quarry blast".
export function standing(event) {
  const doubt = event.event_type_certainty === "suspected" && "suspected";
  return [event.review_status ?? (doubt ? null : event.state), doubt, event.event_type].filter(Boolean).join(" ");
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const TONES = { ok: "good", "warming-up": "waiting", maintenance: "waiting", silent: "bad", "never-seen": "bad", flat: "bad" };
export const toneOf = (station) => TONES[station.state] ?? "poor";
