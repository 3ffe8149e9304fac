// The summary at the top of a station's page: its state, measurements, corrections and faults.

import { amount, badge, byId, counted, element, motion, place, setText, showFacts, showList, toneOf } from "../text.js";

const signed = (value, decimals) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(decimals)}`;

function corrections(values, withErrors) {
  const parts = [["P", "p_correction_s", "p_error_s", " s"], ["S", "s_correction_s", "s_error_s", " s"], ["M", "magnitude_correction", "magnitude_error", ""]];
  const words = ([name, field, error, unit]) => `${name} ${signed(values[field], 2)}${withErrors ? ` ± ${values[error].toFixed(2)}` : ""}${unit}`;
  return parts.filter(([, field]) => (withErrors ? values?.[field] != null : values?.[field])).map((part) => words(part).replaceAll(" ", "\u00a0")).join(", ");
}

function lacking({ has_waveforms, has_folder, is_continuous, health }) {
  if (!has_waveforms) return `This daemon only locates. The waveforms and the history are with ${health?.instance ?? "the station's picker"}.`;
  if (!has_folder) return "For a history, give the daemon a data_dir. For a helicorder and the noise, also set continuous.enabled.";
  return is_continuous ? "" : "For a helicorder and the noise, set continuous.enabled.";
}

export function showSummary(about) {
  const { health, calibration } = about;
  showList("state", health ? [health] : [], ({ state }) => state, ({ state }) => badge(state, toneOf({ state })));
  const faults = calibration?.faults ?? health?.faults ?? [];
  const contradictions = Object.entries(health?.contradictions ?? {});
  setText("reason", health?.state === "ok" && faults.length + contradictions.length ? "" : (health?.reason ?? "no data has come in this run"));
  const rsam = health?.rsam_m_s != null ? motion(health.rsam_m_s, "m/s") : health?.rsam_counts != null && motion(health.rsam_counts, "counts");
  showFacts("facts", {
    Position: about.place && `${place(about.place)}, ${about.place.elevation_m.toFixed(0)} m`,
    Latency: health?.latency_s != null && amount(health.latency_s, 1, "s"),
    "Last hour": health?.availability != null && `${+(100 * health.availability).toFixed(1)}% available, ${counted(health.triggers_per_hour, "trigger")}`,
    RSAM: rsam,
    "Timing quality": health?.timing_quality_percent != null && `${health.timing_quality_percent}%`,
    "Corrections in use": corrections(about.corrections, false),
    [`Learned from ${counted(calibration?.events ?? 0, "event")}`]: corrections(calibration, true),
  });
  const lines = [
    ...Object.entries(health?.channel_faults ?? {}).map(([stream, fault]) => `${stream} is ${fault}.`),
    ...contradictions.map(([stream, text]) => `${stream} gives no amplitudes: ${text}.`),
    ...faults.map(({ reason }) => `Its events show that ${reason}.`),
  ];
  showList("faults", lines, String, (line) => element("li", { className: "state poor" }, line));
  setText("lacking", lacking(about));
  byId("lacking").hidden = !lacking(about);
}
