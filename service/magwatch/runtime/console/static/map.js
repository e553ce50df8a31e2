// The survey, north up. It has no base map, and so needs no network.

import { boxAround, metresPerUnit, project, rangeAndBearing, unproject } from "./geodesy.js";
import { Ground, anomalyColour } from "./map-ground.js";
import * as marks from "./map-marks.js";
import { View, listenToGestures } from "./map-view.js";
import { Plot, colour } from "./plot.js";
import { clock, distance, element, place, quantity, setText } from "./words.js";

const LEAST_SPAN_M = 20;
const EDGE_PX = 24;
const TOOLS_PX = 56;
const FIT_SHARE = 0.9;
const TOUCH_PX = 24;

export class SurveyMap {
  #ground = new Ground();
  #view = null;
  /** What the view keeps in sight: "all", "platform", or null once the operator has moved it. */
  #keeps = "all";
  #marks = [];
  #pointer = null;
  #chosen = null;
  #legend = "";
  #scene = null;
  #frameRequested = false;

  constructor(root, onChoose) {
    this.root = root;
    this.canvas = root.querySelector("canvas");
    const change = (how, keeps = null) => {
      [this.#view, this.#keeps] = [this.#view && how(this.#view), keeps];
      this.#requestFrame();
    };
    const hover = (pixel) => {
      this.#pointer = pixel;
      this.#showPointer();
    };
    const tap = ([x, y]) => {
      const away = ({ at }) => Math.hypot(at[0] - x, at[1] - y);
      const [nearest] = this.#marks
        .filter((m) => away(m) <= TOUCH_PX)
        .sort((a, b) => away(a) - away(b));
      if (nearest) onChoose(nearest.kind, nearest.id);
      hover([x, y]);
    };
    listenToGestures(this.canvas, { change, tap, hover });
    const zoom = (factor) =>
      change((view) => view.zoomed(factor), this.#keeps === "platform" ? "platform" : null);
    const actions = {
      in: () => zoom(2),
      out: () => zoom(0.5),
      all: () => change(() => null, "all"),
      platform: () => change((view) => view.with(this.#scene.platform?.point), "platform"),
    };
    for (const button of root.querySelectorAll("[data-action]")) {
      button.addEventListener("click", actions[button.dataset.action]);
    }
  }

  render(model, { chosen, lost }) {
    const target = model.find(chosen);
    const sensors = [...model.sensors.values()];
    const placed = sensors.filter(({ status }) => status?.position);
    const sensor = placed.find(({ status }) => status.state !== "stale") ?? placed[0];
    const platform = sensor && {
      position: sensor.status.position,
      point: project(sensor.status.position),
      live: !lost && sensor.status.state !== "stale",
    };
    const alarms = [...model.alarms.values()].filter(
      (alarm) => alarm.point && (alarm === target || !model.contactOf(alarm.id)),
    );
    this.#scene = { model, target, platform, alarms, wakes: sensors.map(wakeOf) };
    setText(this.root.querySelector(".bearing"), bearingTo(target, platform));
    this.#showLegend(model);
    this.#requestFrame();
  }

  #requestFrame() {
    if (this.#frameRequested) return;
    this.#frameRequested = true;
    requestAnimationFrame(() => {
      this.#frameRequested = false;
      this.#draw();
    });
  }

  #draw() {
    if (!this.canvas.clientHeight || !this.#scene) return;
    const { model, target, platform, alarms, wakes } = this.#scene;
    const view = (this.#view = this.#nextView());
    if (!view) return;
    const plot = new Plot(this.canvas, { left: 0, bottom: 0 });
    const complete = this.#ground.draw(plot.context, view, model);
    marks.drawGraticule(plot, view);
    this.#marks = [
      ...marks.drawAlarms(plot, view, alarms),
      ...marks.drawContacts(plot, view, model.contacts.values()),
    ];
    if (target?.point) marks.drawChoice(plot, view, target.point, platform?.point);
    for (const wake of wakes) if (wake.length) marks.drawPlatform(plot, view, wake);
    marks.drawScale(plot, view);
    for (const name of ["all", "platform"]) {
      this.root.querySelector(`[data-action=${name}]`).ariaPressed = this.#keeps === name;
    }
    this.#showPointer();
    this.root.ariaBusy = !complete;
    if (!complete) this.#requestFrame();
  }

  /** The view moves only when it must, since each move means painting the ground again. */
  #nextView() {
    const { target, platform } = this.#scene;
    const { clientWidth: width, clientHeight: height } = this.canvas;
    let view = this.#view;
    const resized = view?.width !== width || view.height !== height;
    if (view && resized) view = view.with({ width, height });
    if (this.#keeps === "all" || !view) {
      const box = this.#extent();
      if (!box) return view;
      const inSight = () => cornersOf(box).every((at) => view.holds(view.pixel(at), EDGE_PX / 2));
      if (resized || !inSight()) view = fitted(box, width, height);
    }
    if (this.#keeps === "platform" && platform) {
      const margin = Math.min(width, height) / 4;
      if (!view.holds(view.pixel(platform.point), margin)) view = view.with(platform.point);
    }
    const newlyChosen = target?.point && target.id !== this.#chosen;
    this.#chosen = target?.id;
    if (newlyChosen && !view.holds(view.pixel(target.point), EDGE_PX / 2)) {
      [view, this.#keeps] = [view.with(target.point), null];
    }
    return view;
  }

  /** Marks from an earlier survey may lie far away, so they count only where there is no track. */
  #extent() {
    const { model, wakes } = this.#scene;
    const sensors = [...model.sensors.values()];
    const path = [...sensors.flatMap(({ box }) => (box ? cornersOf(box) : [])), ...wakes.flat()];
    const box = boxAround(path.length ? path : model.markedPoints());
    if (!box) return null;
    const far_m = Math.max(...sensors.map(({ status }) => status?.weakest.at(-1)?.range_m ?? 0));
    const reach =
      Math.max(far_m, LEAST_SPAN_M / 2) / metresPerUnit(unproject({ x: 0, y: box.top }).lat);
    return {
      left: box.left - reach,
      right: box.right + reach,
      bottom: box.bottom - reach,
      top: box.top + reach,
    };
  }

  #showPointer() {
    const view = this.#view;
    if (!view) return;
    const position = unproject(this.#pointer ? view.point(this.#pointer) : view);
    setText(
      this.root.querySelector(".pointer"),
      `${this.#pointer ? "Pointer" : "Centre"} ${place(position)}`,
    );
  }

  #showLegend({ levels_nt, sensors }) {
    const moments = new Set([...sensors.values()].map((sensor) => sensor.target_moment_am2));
    moments.delete(null);
    const covered = moments.size
      ? `covered for ${[...moments].map((moment) => quantity(moment, "A·m²")).join(" or ")}`
      : "no coverage without height_m and target_moment_am2";
    const legend = [covered, colour("line")].join();
    if (legend === this.#legend) return;
    this.#legend = legend;
    setText(this.root.querySelector(".covered"), covered);
    this.root.querySelector(".covered").classList.toggle("none", !moments.size);
    const steps = levels_nt.length;
    const swatches = Array.from({ length: 2 * steps + 1 }, (_, i) => {
      const swatch = element("i");
      swatch.style.background = anomalyColour(i - steps, steps);
      if (i !== steps)
        swatch.title = `beyond ${Math.sign(i - steps) * levels_nt[Math.abs(i - steps) - 1]} nT`;
      return swatch;
    });
    const most = levels_nt.at(-1);
    this.root.querySelector(".ramp").replaceChildren(`−${most} `, ...swatches, ` +${most} nT, log`);
  }
}

/** From the end of the searched track to where the platform is now. */
function wakeOf({ legs, fixes, fixesAhead, status }) {
  const ahead = fixes.slice(Math.max(fixes.length - fixesAhead, 0));
  if (!status?.position) return ahead;
  return [...(ahead.length ? ahead : legs.slice(-2)), project(status.position)];
}

function cornersOf({ left, right, bottom, top }) {
  return [
    { x: left, y: bottom },
    { x: right, y: top },
  ];
}

function fitted({ left, right, bottom, top }, width, height) {
  const scale =
    FIT_SHARE *
    Math.min((width - EDGE_PX - TOOLS_PX) / (right - left), (height - EDGE_PX) / (top - bottom));
  return new View({
    x: (left + right + TOOLS_PX / scale) / 2,
    y: (bottom + top) / 2,
    scale,
    width,
    height,
  });
}

function bearingTo(target, platform) {
  if (!target?.position || !platform) return "";
  const { range_m, bearing } = rangeAndBearing(platform.position, target.position);
  const course = String(Math.round(bearing) % 360).padStart(3, "0");
  const name = target.name ?? `alarm ${clock(target.cpa_s)}`;
  return `To ${name}: ${distance(range_m)}, ${course}° true${platform.live ? "" : ", from the last known place"}`;
}
