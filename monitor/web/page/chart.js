// Time-series charts, drawn by uPlot in the style sheet's colours. Each chart's title shows the
// values under the cursor.

import { colour, scheme, ticks } from "./plot.js";
import { element, utc } from "./text.js";

const FONT = "11px system-ui, sans-serif";
const TIME_LABELS = [[28 * 86400, "{YYYY}-{MM}"], [86400, "{MM}-{DD}"], [60, "{HH}:{mm}"], [1, "{HH}:{mm}:{ss}"], [0.001, ":{ss}.{fff}"]];
// uPlot's table of time labels. Each row has the smallest tick step that it applies to, the usual
// label, and the labels at the start of a new year, month and day.
const TIME_AXIS = TIME_LABELS.map(([step, label]) => [step, label, ...Array(3).fill(step === 60 ? "{MM}-{DD}" : null), null, null, null, 0]);

export const orNull = (values, factor = 1) => Array.from(values, (value) => (Number.isFinite(value) ? value / factor : null));

const axis = (more) => ({
  font: FONT,
  stroke: () => colour("faint"),
  grid: { stroke: () => colour("line"), width: 1 },
  ticks: { show: false },
  ...more,
});

const decades = (_, __, low, high) => ticks(Math.log10(low), Math.log10(high) + 1e-9, 1).map((power) => 10 ** power);

// Return the indices of values that lie between two gaps. They have no line, so they need a point.
function lonePoints({ data }, series) {
  const values = data[series];
  return [...values.keys()].filter((n) => values[n] != null && values[n - 1] == null && values[n + 1] == null);
}

// Return uPlot's options for a chart. Each of `series` has a `tone` (a colour name), and may have a
// `name` and any of uPlot's series options.
function options({ height, group, series, range, isLog, onSelect, onDraw }, describe) {
  const select = (chart) => {
    const { left, width } = chart.select;
    if (width > 4) onSelect([left, left + width].map((at) => chart.posToVal(at, "x")));
  };
  const short = (value) => (value == null ? "" : value.toLocaleString("en", { notation: Math.abs(value) < 1e4 ? "standard" : "compact", maximumSignificantDigits: 4 }));
  return {
    width: 300,
    height,
    padding: [8, 28, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    legend: { show: false },
    cursor: { y: false, points: { show: false }, sync: { key: group }, drag: { setScale: !onSelect } },
    scales: { y: { range, distr: isLog ? 3 : 1 } },
    axes: [axis({ values: TIME_AXIS, size: 26, space: 70 }), axis({ size: 52, space: 24, values: (_, marks) => marks.map(short), ...(isLog && { splits: decades }) })],
    series: [{}, ...series.map(({ tone, isFilled, ...more }) => ({ stroke: () => colour(tone), fill: isFilled ? () => colour(tone) : null, width: 1, points: { show: false, filter: lonePoints }, ...more }))],
    hooks: { setCursor: [describe], setSelect: onSelect ? [select] : [], draw: onDraw ? [onDraw] : [] },
  };
}

// A set of charts in one element. Each `show` replaces them.
export class Charts {
  #charts = [];

  constructor(parent) {
    this.parent = parent;
    new ResizeObserver(() => this.#fit()).observe(parent);
    scheme.addEventListener("change", () => this.#charts.forEach((chart) => chart.redraw(false, true)));
  }

  show(plans, span) {
    for (const chart of this.#charts) chart.destroy();
    const holders = plans.map((plan) => element("div", { className: "chart" }, element("h3", {}, plan.title, element("span", {}))));
    this.parent.replaceChildren(...holders);
    this.#charts = plans.map((plan, number) => {
      const describe = ({ cursor: { idx }, data: [times, ...columns] }) => {
        const values = columns.map((column, n) => column[idx] != null && `${plan.series[n].name ?? ""} ${+column[idx].toPrecision(3)}`);
        const words = idx == null ? [] : [utc(times[idx], plan.decimals).slice(plan.decimals ? 11 : 5), ...values.filter(Boolean)];
        holders[number].querySelector("span").textContent = words.join(" · ");
      };
      const chart = new uPlot({ ...options(plan, describe), width: holders[number].clientWidth }, plan.data, holders[number]);
      chart.setScale("x", { min: span[0], max: span[1] });
      return chart;
    });
  }

  #fit() {
    for (const chart of this.#charts) {
      const width = chart.root.parentNode.clientWidth;
      if (width && width !== chart.width) chart.setSize({ width, height: chart.height });
    }
  }
}
