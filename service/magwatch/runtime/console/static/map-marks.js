// What is drawn afresh over the ground in each frame. Every function takes a Plot and a View.

import { project, unproject } from "./geodesy.js";
import { colour, multiples, roundUp } from "./plot.js";
import { degrees, distance } from "./words.js";

const PX_PER_GRID_LINE = 170;
const MOST_NAMES = 150;
const NAME_CELL_PX = [24, 16];

export function drawGraticule(plot, view) {
  const [north, south] = [
    [0, 0],
    [view.width, view.height],
  ].map((at) => unproject(view.point(at)));
  const east = north.lon + ((south.lon - north.lon + 360) % 360);
  const lines = (low, high, pixels) => {
    const step = roundUp(((high - low) * PX_PER_GRID_LINE) / pixels / 1.5);
    const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    return step > 0 ? multiples(low, high, step).map((angle) => [angle, digits]) : [];
  };
  const style = { width: 1, alpha: 0.25 };
  for (const [lat, digits] of lines(south.lat, north.lat, view.height)) {
    const [, y] = view.pixel(project({ lat, lon: north.lon }));
    plot.line(
      [
        [0, y],
        [view.width, y],
      ],
      "quiet",
      style,
    );
    if (y > 36 && y < view.height - 30) plot.label(degrees(lat, "NS", digits), 4, y - 8);
  }
  for (const [lon, digits] of lines(north.lon, east, view.width)) {
    const [x] = view.pixel(project({ lat: north.lat, lon }));
    plot.line(
      [
        [x, 0],
        [x, view.height],
      ],
      "quiet",
      style,
    );
    if (x < view.width - 130)
      plot.label(degrees(lon > 180 ? lon - 360 : lon, "EW", digits), x + 4, 11);
  }
}

export function drawScale(plot, view) {
  const length_m = roundUp(Math.min(view.width / 6, 70) / view.pixelsPerMetre);
  const [left, right, y] = [8, 8 + length_m * view.pixelsPerMetre, view.height - 9];
  plot.line(
    [
      [left, y - 6],
      [left, y],
      [right, y],
      [right, y - 6],
    ],
    "text",
    { width: 2 },
  );
  plot.label(distance(length_m), right + 6, y - 3, "text");
}

/** Returns a mark {kind, id, at} for each contact in sight. */
export function drawContacts(plot, view, contacts) {
  const { context } = plot;
  const shown = [];
  Object.assign(context, { strokeStyle: colour("contact"), fillStyle: colour("contact") });
  for (const contact of contacts) {
    if (!contact.point) continue;
    const [at, radius] = [view.pixel(contact.point), contact.error_m * view.pixelsPerMetre];
    if (contact.path)
      plot.line(
        contact.path.map((p) => view.pixel(p)),
        "contact",
        { width: 3 },
      );
    if (view.holds(at, -radius - 8))
      shown.push({ kind: "contact", id: contact.id, at, radius, contact });
  }
  const crowded = shown.length > MOST_NAMES;
  context.lineWidth = 1;
  for (const { at, radius, contact } of shown) {
    if (radius < 4) continue;
    context.setLineDash(contact.located || crowded ? [] : [4, 3]);
    circle(context, at, radius);
    context.stroke();
  }
  context.setLineDash([]);
  context.lineWidth = 1.5;
  for (const { at, contact } of shown) {
    if (crowded) context.fillRect(at[0] - 1.5, at[1] - 1.5, 3, 3);
    else drawContact(context, at, contact);
  }
  if (!crowded) drawNames(plot, shown);
  return shown;
}

function drawContact(context, [x, y], { shape, located }) {
  circle(context, [x, y], 3);
  if (located) context.fill();
  context.stroke();
  if (shape === "extended") context.strokeRect(x - 7, y - 7, 14, 14);
}

/** A name is left out where it would overprint another. */
function drawNames(plot, marks) {
  const taken = new Set();
  const cells = (from, to, size) => multiples(Math.floor(from / size), to / size, 1);
  for (const { at, contact } of marks) {
    const name = contact.title.length > 24 ? `${contact.title.slice(0, 23)}…` : contact.title;
    const [x, y] = [at[0] + 8, at[1] - 10];
    const wanted = cells(x, x + plot.context.measureText(name).width, NAME_CELL_PX[0]).flatMap(
      (column) => cells(y - 6, y + 6, NAME_CELL_PX[1]).map((row) => `${column} ${row}`),
    );
    if (wanted.some((cell) => taken.has(cell))) continue;
    for (const cell of wanted) taken.add(cell);
    plot.label(name, x, y, "contact");
  }
}

/** A cross on the target where the mode can place it, and otherwise on the track. */
export function drawAlarms(plot, view, alarms) {
  const marks = alarms.map(({ id, point }) => ({ kind: "alarm", id, at: view.pixel(point) }));
  const crosses = marks.flatMap(({ at: [x, y] }) => [
    ...[[x - 5, y - 5], [x + 5, y + 5], null],
    ...[[x - 5, y + 5], [x + 5, y - 5], null],
  ]);
  plot.line(crosses, "alarm", { width: 2.5 });
  return marks;
}

/** The path that is not yet searched, and at its end the platform, pointing the way it goes. */
export function drawPlatform(plot, view, wake) {
  const pixels = wake.map((point) => view.pixel(point));
  plot.line(pixels, "quiet", { width: 1, dash: [2, 4] });
  const [x, y] = pixels.at(-1);
  const from = pixels.slice(-4)[0];
  plot.clipped((context) => {
    Object.assign(context, {
      fillStyle: colour("text"),
      strokeStyle: colour("panel"),
      lineWidth: 3,
    });
    context.translate(x, y);
    context.rotate(Math.atan2(y - from[1], x - from[0]));
    const still = x === from[0] && y === from[1];
    const hull = new Path2D(still ? "M6 0L0 6L-6 0L0 -6Z" : "M11 0L-8 7L-4 0L-8 -7Z");
    context.stroke(hull);
    context.fill(hull);
  });
}

/** A ring on the chosen mark, and a line to it from the platform if that has a place. */
export function drawChoice(plot, view, point, platform) {
  const at = view.pixel(point);
  if (platform) plot.line([view.pixel(platform), at], "text", { width: 1, alpha: 0.8 });
  Object.assign(plot.context, { strokeStyle: colour("text"), lineWidth: 2 });
  circle(plot.context, at, 12);
  plot.context.stroke();
}

function circle(context, [x, y], radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}
