// The ground covered, north up, with the alarms on it. It needs no map, and so no network.

import { Plot, colour, roundUp } from "./plot.js";
import { quantity } from "./words.js";

const METRES_PER_DEGREE = 111195;
const LEAST_SPAN_M = 20;
const MARGIN_PX = 16;
const TOUCH_PX = 24;

export class Track {
  #marks = [];

  constructor(root, onChoose) {
    this.root = root;
    this.canvas = root.querySelector("canvas");
    this.canvas.addEventListener("click", ({ offsetX, offsetY }) => {
      const distance = ({ at }) => Math.hypot(at[0] - offsetX, at[1] - offsetY);
      const [nearest] = [...this.#marks].sort((a, b) => distance(a) - distance(b));
      if (nearest && distance(nearest) <= TOUCH_PX) onChoose(nearest.id);
    });
  }

  render(model, { chosenId }) {
    const paths = [...model.sensors.values()].map(pathOf).filter((path) => path.length);
    this.root.hidden = !paths.length;
    if (!this.canvas.clientHeight) return;
    const alarms = [...model.alarms.values()].filter(positionOf);
    const plot = new Plot(this.canvas, { left: 0, bottom: 20 });
    // Alarms from an earlier survey may lie far away, so they do not set the scale unless chosen.
    const chosen = alarms.filter((alarm) => alarm.id === chosenId);
    const reach_m = Math.max(0, ...[...model.sensors.values()].map(farRangeOf));
    const { pixel, metresPerPixel } = project(
      plot,
      [...paths.flat(), ...chosen.map(positionOf)],
      reach_m,
    );

    for (const path of paths) drawPath(plot, path, pixel);
    for (const path of paths) drawPlatform(plot, path.slice(-3).map(pixel));
    this.#marks = alarms.map((alarm) => ({ id: alarm.id, at: pixel(positionOf(alarm)) }));
    for (const alarm of alarms) drawAlarm(plot, alarm, pixel, alarm.id === chosenId);
    drawScale(plot, metresPerPixel);
  }
}

function pathOf({ fixes, status }) {
  return status?.position
    ? [...fixes, { ...status.position, watched: status.state === "watching" }]
    : fixes;
}

function positionOf(alarm) {
  return alarm.target_position ?? alarm.sensor_position;
}

function farRangeOf({ status }) {
  return status?.weakest.at(-1)?.range_m ?? 0;
}

/** A plane about the first position, scaled to hold them all and reach_m around them. */
function project(plot, positions, reach_m) {
  const [origin] = positions;
  const eastScale = METRES_PER_DEGREE * Math.cos((origin.lat * Math.PI) / 180);
  const east = ({ lon }) => (((lon - origin.lon + 540) % 360) - 180) * eastScale;
  const north = ({ lat }) => (lat - origin.lat) * METRES_PER_DEGREE;
  const [across, along] = [east, north].map((axis) => {
    const [low, high] = [Math.min, Math.max].map((pick) =>
      positions.reduce((a, p) => pick(a, axis(p)), 0),
    );
    return { middle: (low + high) / 2, span: Math.max(high - low + 2 * reach_m, LEAST_SPAN_M) };
  });
  const metresPerPixel = Math.max(
    across.span / (plot.width - MARGIN_PX),
    along.span / (plot.height - MARGIN_PX),
  );
  const pixel = (position) => [
    plot.left + plot.width / 2 + (east(position) - across.middle) / metresPerPixel,
    plot.top + plot.height / 2 - (north(position) - along.middle) / metresPerPixel,
  ];
  return { pixel, metresPerPixel };
}

function drawPath(plot, path, pixel) {
  const legWatched = path.slice(1).map((fix, i) => fix.watched && path[i].watched);
  const legs = (watched) =>
    legWatched.flatMap((leg, i) => {
      if (leg !== watched) return [];
      return leg === legWatched[i - 1]
        ? [pixel(path[i + 1])]
        : [null, pixel(path[i]), pixel(path[i + 1])];
    });
  plot.line(legs(false), "quiet", { dash: [3, 5] });
  plot.line(legs(true), "channel-0", { width: 2 });
}

/** A dot on the target where the mode can place it; otherwise a ring on the track. */
function drawAlarm(plot, alarm, pixel, chosen) {
  const at = pixel(positionOf(alarm));
  if (alarm.target_position && alarm.sensor_position) {
    plot.line([pixel(alarm.sensor_position), at], "alarm", { width: 1 });
  }
  drawCircle(plot, at, 4.5, "alarm", Boolean(alarm.target_position));
  if (chosen) drawCircle(plot, at, 10, "text", false);
}

function drawPlatform(plot, lastPixels) {
  const [[fromX, fromY], [x, y]] = [lastPixels[0], lastPixels.at(-1)];
  if (x === fromX && y === fromY) return drawCircle(plot, [x, y], 4.5, "text", true);
  plot.clipped((context) => {
    context.translate(x, y);
    context.rotate(Math.atan2(y - fromY, x - fromX));
    context.fillStyle = colour("text");
    context.fill(new Path2D("M9 0L-6 6L-3 0L-6 -6Z"));
  });
}

function drawCircle(plot, [x, y], radius, colourName, filled) {
  plot.clipped((context) => {
    Object.assign(context, {
      fillStyle: colour(colourName),
      strokeStyle: colour(colourName),
      lineWidth: 2,
    });
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    if (filled) context.fill();
    context.stroke();
  });
}

function drawScale(plot, metresPerPixel) {
  const length_m = roundUp((metresPerPixel * plot.width) / 8);
  const length_px = length_m / metresPerPixel;
  const label = length_m >= 1000 ? quantity(length_m / 1000, "km") : quantity(length_m, "m");
  plot.text(label, length_px + 6, plot.bottom + 11);
  plot.context.fillRect(0, plot.bottom + 10, length_px, 2);
}
