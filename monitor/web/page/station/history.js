// A month of the station's availability, latency, RSAM, triggers and timing quality.

import { floats } from "../feed.js";
import { byId, counted, duration, element, multipleFor, setText, utc } from "../text.js";
import { Charts, orNull } from "../chart.js";
import { DAY_S } from "./requests.js";

const charts = new Charts(byId("history"));
const known = (values) => values.filter(Number.isFinite);

function rsam({ rsam_m_s, rsam_counts }) {
  const [values, unit] = known(rsam_m_s).length ? [rsam_m_s, "m/s"] : [rsam_counts, "counts"];
  const [factor, name] = multipleFor(known(values).sort()[known(values).length >> 1], unit);
  // Leave out zero RSAM, from a channel that never changes, because a logarithmic axis cannot show
  // it.
  const columns = [orNull(values, factor).map((value) => (value > 1e-6 ? value : null))];
  return { title: `RSAM, ${name}`, columns, series: [{ tone: "accent" }], isLog: true };
}

function plans(series) {
  const percent = [0, 105];
  const bars = { paths: uPlot.paths.bars({ size: [1, 30, 1] }), points: { show: false }, isFilled: true, width: 0 };
  const fromZero = (least) => (_, low, high) => [Math.min(low ?? 0, 0), Math.max(1.1 * high, least)];
  const counts = (values) => orNull(values).map((count) => count || null);
  return [
    { title: "Availability, %", columns: [orNull(series.availability, 0.01)], series: [{ tone: "good" }], range: percent },
    { title: "Gaps", columns: [counts(series.gaps)], series: [{ tone: "bad", ...bars }], range: fromZero(4) },
    {
      title: "Latency, s",
      columns: [orNull(series.max_latency_s), orNull(series.latency_s)],
      series: [{ tone: "waiting", name: "highest" }, { tone: "accent", name: "mean" }],
      range: fromZero(0.1),
    },
    rsam(series),
    {
      title: "Triggers",
      columns: [counts(series.triggers), counts(series.retracted)],
      series: [{ tone: "trigger", ...bars }, { tone: "waiting", name: "retracted", ...bars }],
      range: fromZero(4),
    },
    {
      title: known(series.timing_quality_percent).length ? "Timing quality, lowest %" : "Timing quality: its records state none",
      columns: [orNull(series.timing_quality_percent)],
      series: [{ tone: "good" }],
      range: percent,
    },
  ];
}

export function showHistory(history, days) {
  const series = Object.fromEntries(Object.entries(history.series).map(([name, values]) => [name, floats(values)]));
  const times = Array.from(series.availability, (_, n) => history.start + n * history.step_s);
  const end = times.at(-1) + history.step_s;
  const start = Math.max(end - days * DAY_S, Math.min(times[0] - history.step_s, end - 3600));
  charts.show(plans(series).map((plan) => ({ ...plan, data: [times, ...plan.columns], height: 130, group: "history" })), [start, end]);

  const shares = known(series.availability.filter((_, n) => times[n] >= start));
  const mean = shares.reduce((sum, share) => sum + share, 0) / shares.length;
  const available = shares.length > 0 && `${Math.floor(1e4 * mean + 1e-3) / 100}% available`;
  setText("history-note", [`steps of ${duration(history.step_s)}`, available].filter(Boolean).join(" · "));
  const listed = history.gap_count > history.gaps.length ? `; the last ${history.gaps.length}` : "";
  setText("gaps-count", `${counted(history.gap_count, "gap")} in the month${listed}`);
  byId("gaps-list").hidden = !history.gap_count;
  const item = ([from, to]) => element("li", {}, `${utc(from, 1)}, for ${duration(to - from)}`);
  byId("gaps").replaceChildren(...history.gaps.toReversed().map(item));
}
