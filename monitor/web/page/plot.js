// Drawing helpers that all the canvases share.

const style = getComputedStyle(document.documentElement);
const colours = new Map();
export const scheme = matchMedia("(prefers-color-scheme: dark)");
scheme.addEventListener("change", () => colours.clear());

// Return the style sheet's colour with this name, or else the name itself as a CSS colour.
export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`).trim() || name);
  return colours.get(name);
}

export const scale = (from, to, low, high) => (value) =>
  low + ((value - from) / (to - from)) * (high - low);

// Return a round step that divides `span` into at most `most` intervals.
export function roundStep(span, most) {
  const power = 10 ** Math.floor(Math.log10(span / most));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= most);
}

export function ticks(from, to, step) {
  const first = Math.ceil(from / step);
  const count = Math.max(Math.floor(to / step) - first + 1, 0);
  return Array.from({ length: count }, (_, n) => +((first + n) * step).toFixed(6));
}

// Return the style sheet's heat-map colours, from low to high, as 256 rows of red, green and blue.
export function heatColours() {
  const stops = colour("heat").split(/\s+/).map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 256) * (stops.length - 1);
    const [below, above] = stops.slice(Math.floor(place));
    return below.map((value, n) => value + (above[n] - value) * (place % 1));
  });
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

  // Fill or stroke the path that the function `trace` draws.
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

  // Draw a line through the points. A point whose y is NaN breaks the line.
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

  // Draw a heat map. `level(column, row)` gives each cell's value from 0 to 1, or NaN to leave it
  // blank. Row 0 is at the bottom.
  heat(columns, rows, level, [left, top, right, bottom], isSmooth) {
    const [image, palette] = [new ImageData(columns, rows), heatColours()];
    for (let column = 0; column < columns; column++) {
      for (let row = 0; row < rows; row++) {
        const value = level(column, row);
        if (Number.isNaN(value)) continue;
        const at = 4 * ((rows - 1 - row) * columns + column);
        image.data.set(palette[Math.round(255 * Math.min(Math.max(value, 0), 1))], at);
        image.data[at + 3] = 255;
      }
    }
    const cells = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    cells.getContext("2d").putImageData(image, 0, 0);
    this.pen.imageSmoothingEnabled = isSmooth;
    this.pen.drawImage(cells, left, top, right - left, bottom - top);
  }

  within(left, top, right, bottom, draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(left, top, right - left, bottom - top);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  // Draw the pieces of one channel between two times, scaled so that the peak is `height` pixels
  // from `middle`. Return the peak.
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
    return peak;
  }
}
