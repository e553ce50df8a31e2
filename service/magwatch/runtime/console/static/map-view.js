// Which part of the chart a canvas shows, and the gestures that change it.

import { metresPerUnit, unproject } from "./geodesy.js";

const [LEAST_SCALE, MOST_SCALE] = [1e-4, 200];
const TAP_PX = 8;
const KEY_PX = 80;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/** Immutable: a centre {x, y}, a scale in pixels per unit, and a size in pixels. */
export class View {
  constructor({ x, y, scale, width, height }) {
    scale = Math.min(Math.max(scale, LEAST_SCALE), MOST_SCALE);
    Object.assign(this, { x, y, scale, width, height });
    this.pixelsPerMetre = scale / metresPerUnit(unproject(this).lat);
  }

  with(changes) {
    return new View({ ...this, ...changes });
  }

  pixel({ x, y }) {
    return [
      this.width / 2 + (x - this.x) * this.scale,
      this.height / 2 - (y - this.y) * this.scale,
    ];
  }

  point([left, top]) {
    return {
      x: this.x + (left - this.width / 2) / this.scale,
      y: this.y - (top - this.height / 2) / this.scale,
    };
  }

  /** Whether a pixel is at least margin from every edge. A negative margin reaches outside. */
  holds([left, top], margin = 0) {
    return Math.min(left, top, this.width - left, this.height - top) >= margin;
  }

  panned(right, down) {
    return this.with({ x: this.x - right / this.scale, y: this.y + down / this.scale });
  }

  /** What lies under the pixel stays there. */
  zoomed(factor, about = [this.width / 2, this.height / 2]) {
    const view = this.with({ scale: this.scale * factor });
    const [left, top] = view.pixel(this.point(about));
    return view.panned(about[0] - left, about[1] - top);
  }
}

/** Calls change(view => view) on drag, pinch, wheel and keys; tap(pixel); and hover(pixel|null). */
export function listenToGestures(canvas, { change, tap, hover }) {
  const pointers = new Map();
  let travelled = 0;
  const pixelOf = ({ offsetX, offsetY }) => [offsetX, offsetY];
  const grip = () => {
    const [a, b = a] = pointers.values();
    return {
      at: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2],
      span: Math.hypot(a[0] - b[0], a[1] - b[1]),
    };
  };

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, pixelOf(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return hover(pixelOf(event));
    const before = grip();
    pointers.set(event.pointerId, pixelOf(event));
    const { at, span } = grip();
    const [right, down] = [at[0] - before.at[0], at[1] - before.at[1]];
    travelled += Math.hypot(right, down);
    if (travelled < TAP_PX) return;
    change((view) => view.panned(right, down).zoomed(before.span ? span / before.span : 1, at));
  });
  for (const end of ["pointerup", "pointercancel"]) {
    canvas.addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  canvas.addEventListener("click", (event) => travelled < TAP_PX && tap(pixelOf(event)));
  canvas.addEventListener("pointerleave", () => hover(null));
  const wheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
    change((view) => view.zoomed(2 ** (-pixels / 300), pixelOf(event)));
  };
  canvas.addEventListener("wheel", wheel, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const [arrow, factor] = [ARROWS[event.key], { "+": 2, "=": 2, "-": 0.5 }[event.key]];
    if (!(arrow || factor) || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    change((view) => (arrow ? view.panned(...arrow.map((k) => k * KEY_PX)) : view.zoomed(factor)));
  });
}
