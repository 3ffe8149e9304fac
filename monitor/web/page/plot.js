// Drawing that the canvases share.

const style = getComputedStyle(document.documentElement);
const colours = new Map();
matchMedia("(prefers-color-scheme: dark)").onchange = () => colours.clear();

// A name from the style sheet, or any colour.
export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`).trim() || name);
  return colours.get(name);
}

export const scale = (from, to, low, high) => (value) =>
  low + ((value - from) / (to - from)) * (high - low);

// A round step that gives at most that many ticks.
export function roundStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= most);
}

export function ticks(from, to, step) {
  const first = Math.ceil(from / step);
  const count = Math.max(Math.floor(to / step) - first + 1, 0);
  return Array.from({ length: count }, (_, n) => +((first + n) * step).toFixed(6));
}

// A cleared canvas, measured in CSS pixels.
export class Plot {
  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    const [wide, high] = [this.width, this.height].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== wide || canvas.height !== high) Object.assign(canvas, { width: wide, height: high });
    this.pen = canvas.getContext("2d");
    this.pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.pen.clearRect(0, 0, this.width, this.height);
    Object.assign(this.pen, { textBaseline: "middle", lineJoin: "round" });
  }

  text(words, x, y, { tone = "faint", align = "left", bold = false } = {}) {
    const font = `${bold ? 600 : 400} 11px system-ui, sans-serif`;
    Object.assign(this.pen, { fillStyle: colour(tone), textAlign: align, font });
    this.pen.fillText(words, x, y);
  }

  box(left, top, right, bottom, tone) {
    this.pen.fillStyle = colour(tone);
    this.pen.fillRect(left, top, right - left, bottom - top);
  }

  // `trace` adds to the path.
  shape(trace, { fill, stroke, width = 1, dash = [], alpha = 1 }) {
    const { pen } = this;
    pen.beginPath();
    trace(pen);
    Object.assign(pen, { globalAlpha: alpha, lineWidth: width });
    pen.setLineDash(dash);
    if (fill) Object.assign(pen, { fillStyle: colour(fill) }).fill();
    if (stroke) Object.assign(pen, { strokeStyle: colour(stroke) }).stroke();
    pen.globalAlpha = 1;
  }

  // A point whose y is not a number breaks the line.
  line(points, stroke, look = {}) {
    const trace = (pen) => {
      let isDown = false;
      for (const [x, y] of points) {
        if (!Number.isNaN(y)) isDown ? pen.lineTo(x, y) : pen.moveTo(x, y);
        isDown = !Number.isNaN(y);
      }
    };
    this.shape(trace, { stroke, ...look });
  }

  circle(x, y, radius, look) {
    this.shape((pen) => pen.arc(x, y, radius, 0, 2 * Math.PI), look);
  }

  within(left, top, right, bottom, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(left, top, right - left, bottom - top);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  // Pieces of one channel, scaled so that its peak between two times has that height.
  waveform(pieces, from, to, x, middle, height) {
    const points = [];
    let [peak, end] = [0, NaN];
    for (const piece of pieces) {
      const { values, start, step_s: step } = piece;
      if (Math.abs(start - end) > step) points.push([0, NaN]);
      end = piece.end;
      for (let i = 0; i < values.length; i += 2) {
        const time = start + (i / 2) * step;
        if (time < from || time > to) continue;
        points.push([x(time), values[i]], [x(time + step / 2), values[i + 1]]);
        peak = Math.max(peak, -values[i] || 0, values[i + 1] || 0);
      }
    }
    for (const point of points) point[1] = middle - (point[1] / (peak || 1)) * height;
    this.line(points, "trace", { width: 0.75 });
  }
}
