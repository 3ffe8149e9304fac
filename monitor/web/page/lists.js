// The live page's event list, station table and count of stations in each state.

import { amount, badge, byId, cell, counted, element, numberCell, place, setText, showList, size, toneOf, utc } from "./text.js";

const MAX_ROWS = 100;
const URGENCY = { bad: 0, poor: 1, waiting: 2, good: 3 };

export function showEvents(events) {
  byId("no-events").hidden = events.length > 0;
  showList("events", events, (event) => [event.id, event.revision], (event) => {
    const facts = [event.place ?? place(event), `${event.depth_km.toFixed(0)} km deep`, counted(event.station_count, "station")];
    const link = element(
      "a",
      { href: `events/${encodeURIComponent(event.id)}`, className: event.state === "retracted" ? "withdrawn" : "" },
      element("b", {}, size(event)),
      element("span", {}, utc(event.time, 1)),
      badge(event.state, event.state),
      element("span", { className: "faint" }, facts.join(" · ")),
    );
    return element("li", {}, link);
  });
}

function delays({ decision_s, latency_s, packet_length_s, processing_s }) {
  // A negative latency, from a clock that is slightly ahead, does not shorten the time to fill a
  // packet.
  const feed = latency_s == null ? null : Math.max(latency_s, 0) + packet_length_s;
  const processing = processing_s == null ? null : 1000 * processing_s;
  return [amount(decision_s, 2, "s"), amount(feed, feed < 10 ? 2 : 0, "s"), amount(processing, 1, "ms")];
}

// Show the station table, with the stations that need attention first.
export function showStations(stations, chosen, onChoose) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const matching = stations
    .filter(({ station, state }) => `${station} ${state}`.toLowerCase().includes(wanted))
    .sort((one, other) => URGENCY[toneOf(one)] - URGENCY[toneOf(other)]);
  const rows = matching.slice(0, MAX_ROWS);
  const whole = counted(stations.length, "station");
  setText("stations-count", rows.length < stations.length ? `${rows.length} of ${whole}` : whole);
  const describe = (row) => [row.station, row.state, row.reason, delays(row), row.station === chosen];
  showList("stations", rows, describe, (row) =>
    element(
      "tr",
      { className: row.station === chosen ? "chosen" : "" },
      cell(
        element("a", { href: `stations/${row.station}` }, row.station),
        element("button", { onclick: () => onChoose(row.station), ariaLabel: `Show the trigger of ${row.station} above` }, "ratios"),
      ),
      cell(badge(row.state, toneOf(row))),
      ...delays(row).map(numberCell),
      cell(row.reason),
    ),
  );

  const counts = new Map();
  for (const { state } of stations) counts.set(state, (counts.get(state) ?? 0) + 1);
  showList("tally", [...counts].sort((one, other) => other[1] - one[1]), String, ([state, count]) =>
    badge(`${count.toLocaleString("en")} ${state}`, toneOf({ state })),
  );
}
