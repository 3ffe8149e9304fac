// Elements and wording. Strings only ever become text nodes, so nothing from outside is markup.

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

// Keep the nodes of items that look the same, so that a click or the focus is not lost.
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

export function degrees(value, sides, decimals = 3) {
  return `${Math.abs(value).toFixed(decimals)}°${sides[+(value < 0)]}`;
}

export const place = (event) => `${degrees(event.latitude, "NS")} ${degrees(event.longitude, "EW")}`;

export function size(event) {
  if (event.magnitude == null) return "M ?";
  const bound = event.magnitude_is_lower_bound ? "≥" : "";
  return `${event.magnitude_type} ${bound}${event.magnitude.toFixed(1)}`;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

const TONES = { ok: "good", "warming-up": "waiting", silent: "bad", "never-seen": "bad", flat: "bad" };
export const toneOf = (station) => TONES[station.state] ?? "poor";
