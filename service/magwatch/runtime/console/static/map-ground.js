// The coverage and the track. They are painted on a sheet that each frame only copies, since a
// day's track is too long to paint in a frame. New legs are added to the sheet as they come.

import { colour, mixed } from "./plot.js";

const LEGS_PER_FRAME = 1500;
const SETTLE_MS = 150;

/** The colour of a class of anomaly, from -steps to steps. */
export function anomalyColour(level, steps) {
  const share = level ? 0.2 + 0.8 * Math.min(Math.abs(level) / (steps - 2), 1) : 0;
  const sign = level < 0 ? "negative" : "positive";
  const beyond = Math.abs(level) - (steps - 2);
  return beyond > 0 ? mixed(sign, "text", 0.3 * beyond) : mixed("line", sign, share);
}

export class Ground {
  #sheet = null;
  #previous = null;
  #view = null;
  #moved_ms = 0;

  /** Returns whether the picture is complete. If not, it wants another frame. */
  draw(context, view, model) {
    if (view !== this.#view) [this.#view, this.#moved_ms] = [view, performance.now()];
    const sensors = [...model.sensors.values()];
    const edition = [colour("covered"), model.run, ...sensors.map((each) => each.trimmed)].join();
    const settled =
      performance.now() - this.#moved_ms > SETTLE_MS ||
      sensors.reduce((sum, { legs }) => sum + legs.length, 0) < LEGS_PER_FRAME;
    if (this.#sheet?.edition !== edition || (this.#sheet.view !== view && settled)) {
      this.#previous ??= this.#sheet;
      this.#sheet = new Sheet(view, edition);
    }
    const complete =
      this.#sheet.view === view && this.#sheet.paint(sensors, model.levels_nt.length);
    if (complete) this.#previous = null;
    this.#previous?.copy(context, view);
    this.#sheet.copy(context, view);
    return complete;
  }
}

class Sheet {
  #painted = new Map();

  constructor(view, edition) {
    Object.assign(this, { view, edition, canvas: document.createElement("canvas") });
    this.canvas.width = Math.round(view.width * devicePixelRatio);
    this.canvas.height = Math.round(view.height * devicePixelRatio);
    this.context = this.canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
  }

  /** Paints some of the legs that are not yet on it, and returns whether that was all. */
  paint(sensors, steps) {
    let left = LEGS_PER_FRAME;
    for (const { id, legs } of sensors) {
      let next = this.#painted.get(id) ?? 0;
      if (next === legs.length) continue;
      const shown = [];
      // One leg is painted again, so that no seam shows.
      for (next = Math.max(next - 1, 1); next < legs.length && left > 0; next++) {
        const leg = this.#inPixels(legs, next);
        if (!leg) continue;
        shown.push(leg);
        left--;
      }
      this.#painted.set(id, next);
      paintCoverage(this.context, shown);
      paintTrack(this.context, shown, steps);
      if (next < legs.length) return false;
    }
    return true;
  }

  copy(context, view) {
    const [left, top] = view.pixel(this.view.point([0, 0]));
    const zoom = view.scale / this.view.scale / devicePixelRatio;
    context.drawImage(this.canvas, left, top, this.canvas.width * zoom, this.canvas.height * zoom);
  }

  /** The leg that ends at a point, or null if there is none or it is out of sight. */
  #inPixels(legs, index) {
    const { view } = this;
    const { joined, watched, level, port, starboard } = legs[index];
    if (!joined) return null;
    const [from, to] = [view.pixel(legs[index - 1]), view.pixel(legs[index])];
    const edges = [port * view.scale, starboard * view.scale];
    const half = Math.max(...edges.map(Math.abs));
    if (!view.holds(to, -half - Math.abs(to[0] - from[0]) - Math.abs(to[1] - from[1]))) return null;
    const normals = [normal(legs, index - 1), normal(legs, index)];
    return { index, from, to, edges, normals, watched, level };
  }
}

/** To starboard at a point, in pixels. Two legs share it, so that their swaths meet. */
function normal(legs, index) {
  const before = legs[legs[index].watched && index ? index - 1 : index];
  const after = legs[legs[index + 1]?.watched ? index + 1 : index];
  const length = Math.hypot(after.x - before.x, after.y - before.y) || 1;
  return [(after.y - before.y) / length, (after.x - before.x) / length];
}

function paintCoverage(context, legs) {
  const runs = [];
  for (const leg of legs.filter(({ edges }) => edges[1] > edges[0])) {
    if (runs.at(-1)?.at(-1).index === leg.index - 1) runs.at(-1).push(leg);
    else runs.push([leg]);
  }
  const edge = (run, side) =>
    run.flatMap(({ from, to, edges, normals }) =>
      [from, to].map(([x, y], end) => [
        x + edges[side] * normals[end][0],
        y + edges[side] * normals[end][1],
      ]),
    );
  context.globalCompositeOperation = "destination-over";
  context.fillStyle = colour("covered");
  for (const run of runs) {
    context.beginPath();
    for (const [x, y] of [...edge(run, 1), ...edge(run, 0).reverse()]) context.lineTo(x, y);
    context.fill();
  }
  context.globalCompositeOperation = "source-over";
}

function paintTrack(context, legs, steps) {
  const paths = new Map();
  for (const { index, from, to, watched, level } of legs) {
    const key = watched ? level : null;
    if (!paths.has(key)) paths.set(key, { path: new Path2D(), last: null });
    const pen = paths.get(key);
    if (pen.last !== index - 1) pen.path.moveTo(...from);
    pen.path.lineTo(...to);
    pen.last = index;
  }
  for (const [level, { path }] of [...paths].sort(([a], [b]) => Math.abs(a) - Math.abs(b))) {
    context.strokeStyle = anomalyColour(level ?? 0, steps);
    context.lineWidth = level ? 1.5 + Math.abs(level) / 2 : 1;
    context.lineJoin = "bevel";
    context.setLineDash(level === null ? [2, 3] : []);
    context.stroke(path);
  }
}
