// A canvas with two scales, and the few marks that the charts are made of.

import { element } from "./words.js";

const FONT = "13px system-ui, sans-serif";
const CHANNEL_COLOURS = 5;
const HATCH_PX = 9;

const colours = new Map();

/** The value of a colour of the current theme. */
export function colour(name) {
  const root = document.documentElement;
  const key = `${root.dataset.theme} ${name}`;
  if (!colours.has(key))
    colours.set(key, getComputedStyle(root).getPropertyValue(`--${name}`).trim());
  return colours.get(key);
}

/** A colour that lies a share of the way between two of the theme's. */
export function mixed(fromName, toName, share) {
  const [from, to] = [fromName, toName].map((name) =>
    colour(name)
      .match(/\w\w/g)
      .map((hex) => parseInt(hex, 16)),
  );
  return `rgb(${from.map((value, k) => Math.round(value + (to[k] - value) * share))})`;
}

export function channelColour(index) {
  return `channel-${index % CHANNEL_COLOURS}`;
}

export function legendEntry(text, colourName) {
  const entry = element("span", text);
  entry.style.setProperty("--swatch", `var(--${colourName})`);
  return entry;
}

/** The smallest of 1, 2 or 5 times a power of ten that is at least the value. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= value * (1 - 1e-9));
}

/** The multiples of step from low to high. */
export function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, i) => (first + i) * step + 0,
  );
}

export class Plot {
  /** Clears the canvas. The margins, in pixels, are for labels. */
  constructor(canvas, { left = 58, bottom = 2 } = {}) {
    const { clientWidth, clientHeight } = canvas;
    canvas.width = Math.round(clientWidth * devicePixelRatio);
    canvas.height = Math.round(clientHeight * devicePixelRatio);
    Object.assign(this, { left, top: 2, right: clientWidth - 1, bottom: clientHeight - bottom });
    this.width = this.right - this.left;
    this.height = this.bottom - this.top;
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.context, {
      font: FONT,
      textBaseline: "middle",
      lineJoin: "round",
      lineCap: "round",
    });
  }

  spanX(low, high) {
    this.x = (value) => this.left + (this.width * (value - low)) / (high - low);
  }

  spanY(low, high, transform = (value) => value) {
    const [from, to] = [transform(low), transform(high)];
    this.y = (value) => this.bottom - (this.height * (transform(value) - from)) / (to - from);
  }

  gridX(values, label = null) {
    for (const value of values) {
      const x = this.x(value);
      this.line(
        [
          [x, this.top],
          [x, this.bottom],
        ],
        "rule",
        { width: 1 },
      );
      const text = label?.(value);
      if (text && x + this.context.measureText(text).width / 2 < this.right) {
        this.text(text, x, this.bottom + 11, { align: "center" });
      }
    }
  }

  gridY(values, label) {
    for (const value of values) {
      const y = this.y(value);
      this.line(
        [
          [this.left, y],
          [this.right, y],
        ],
        "rule",
        { width: 1 },
      );
      const clearOfEdges = Math.min(Math.max(y, this.top + 5), this.bottom - 5);
      this.text(label(value), this.left - 6, clearOfEdges, { align: "right", room: this.left - 6 });
    }
  }

  /** Joins [x, y] pixels; a null lifts the pen, and a lone point shows as a dot. */
  line(points, colourName, { width = 1.5, dash = [], alpha = 1 } = {}) {
    this.clipped((context) => {
      Object.assign(context, {
        strokeStyle: colour(colourName),
        lineWidth: width,
        globalAlpha: alpha,
      });
      context.setLineDash(dash);
      context.beginPath();
      points.forEach((point, i) => {
        if (!point) return;
        if (!points[i - 1]) context.moveTo(point[0] - 0.1, point[1]);
        context.lineTo(...point);
      });
      context.stroke();
    });
  }

  /** Hatches the full height between each pair of x pixels. */
  hatch(spans) {
    if (!spans.length) return;
    const strokes = multiples(this.left - this.height, this.right, HATCH_PX).flatMap((x) => [
      [x, this.bottom],
      [x + this.height, this.top],
      null,
    ]);
    this.clipped((context) => {
      context.beginPath();
      for (const [from, to] of spans)
        context.rect(from, this.top, Math.max(to - from, 2), this.height);
      context.clip();
      this.line(strokes, "quiet", { width: 1, alpha: 0.4 });
    });
  }

  /** Text wider than its room is narrowed, never clipped. */
  text(text, x, y, { align = "left", colourName = "quiet", room } = {}) {
    Object.assign(this.context, { fillStyle: colour(colourName), textAlign: align });
    this.context.fillText(text, x, y, room);
  }

  /** Text with a halo, to be read over whatever lies under it. */
  label(text, x, y, colourName = "quiet") {
    Object.assign(this.context, { strokeStyle: colour("panel"), lineWidth: 3, textAlign: "left" });
    this.context.strokeText(text, x, y);
    this.text(text, x, y, { colourName });
  }

  /** Says why there is nothing to draw. */
  notice(text) {
    this.text(text, this.right / 2, this.top + this.height / 2, { align: "center" });
  }

  clipped(draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left, this.top, this.width, this.height);
    this.context.clip();
    draw(this.context);
    this.context.restore();
  }
}
