// A sensor's three strip charts. They share one time axis, which ends at the newest sample.

import { Plot, channelColour, mixed, multiples, roundUp } from "./plot.js";
import { clock, quantity } from "./words.js";

const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];
const PX_PER_TIME_LABEL = 90;
const PX_PER_VALUE_LABEL = 18;
const SHADES = 32;

/** view: {columns, start_s, end_s, alarms, chosenId, stacked}. */
export function drawAnomaly(canvas, view) {
  const plot = timePlot(canvas, view, view.stacked);
  if (!view.columns.length) return plot.notice("Nothing has been watched in this time.");
  const peak = Math.max(
    ...view.columns.map(({ low, high }) => Math.max(...[...low, ...high].map(Math.abs))),
  );
  const limit = 1.05 * (peak || 1);
  plot.spanY(-limit, limit);
  const step = roundUp(limit / 2.5);
  const roomy = plot.y(0) - plot.y(step) >= PX_PER_VALUE_LABEL;
  plot.gridY(multiples(-limit, limit, roomy ? step : 2 * step), quantity);
  timeGrid(plot, view, view.stacked ? null : clock);
  view.columns.at(-1).layout.channels.forEach((_, channel) => {
    const points = curve(plot, view, ({ low, high }) => [low[channel], high[channel]]);
    plot.line(points, channelColour(channel), { width: 1.2 });
  });
  markAlarms(plot, view);
}

export function drawStatistic(canvas, view) {
  const plot = timePlot(canvas, view, view.stacked);
  plot.hatch(unwatchedSpans(plot, view));
  const watched = view.columns.filter((column) => column.threshold > 0);
  if (!watched.length) return;
  // Logarithmic, so that a strong pass does not flatten the threshold against the floor.
  const low = Math.min(...watched.map((column) => column.threshold)) / 16;
  const high = Math.max(
    ...watched.map((column) => 1.5 * Math.max(column.statistic, 2 * column.threshold)),
  );
  plot.spanY(low, high, (value) => Math.log(Math.max(value, low)));
  plot.gridY(logTicks(plot, low, high), quantity);
  timeGrid(plot, view, view.stacked ? null : clock);
  const threshold = curve(plot, view, (column) => [column.threshold]);
  plot.line(threshold, "warn", { width: 2 });
  const statistic = curve(plot, view, (column) => [column.statistic]);
  plot.line(statistic, "channel-0");
  const over = curve(plot, view, (column) => [
    column.statistic > column.threshold ? column.statistic : null,
  ]);
  plot.line(over, "alarm", { width: 4 });
}

/** Each range is drawn at the centre of its window, so that a pass stands upright at its CPA. */
export function drawBank(canvas, view) {
  const plot = timePlot(canvas, view, false);
  if (view.columns.length) timeGrid(plot, view, clock);
  const layouts = new Set(view.columns.map((column) => column.layout));
  const edges = new Map([...layouts].map((layout) => [layout, rangeEdges(layout.range_m)]));
  const allEdges = [...edges.values()].flat();
  plot.hatch([[plot.left, plot.right]]);
  if (!allEdges.length) return;
  const near = allEdges.reduce((a, b) => Math.min(a, b));
  const far = allEdges.reduce((a, b) => Math.max(a, b));
  plot.spanY(far, near, Math.log);
  plot.gridY(logTicks(plot, near, far), quantity);
  const rows = new Map(
    [...edges].map(([layout, ranges]) => [layout, ranges.map((edge) => Math.round(plot.y(edge)))]),
  );
  const shade = shades(Math.max(...view.columns.map((column) => Math.max(...column.bank))));
  // Columns may share a pixel, so the cells over the threshold go on top.
  for (const over of [false, true]) {
    plot.clipped((context) => {
      for (const { start_s, end_s, bank, layout } of view.columns) {
        const ys = rows.get(layout);
        bank.forEach((ratio, row) => {
          if (ratio === null || ratio > 1 !== over) return;
          const from = Math.floor(plot.x(start_s - layout.delay_s[row]));
          const to = Math.floor(plot.x(end_s - layout.delay_s[row]));
          context.fillStyle = shade(ratio);
          context.fillRect(from, ys[row], Math.max(to - from, over ? 2 : 1), ys[row + 1] - ys[row]);
        });
      }
    });
  }
}

/** A chart that stands on another leaves the time labels to that. */
function timePlot(canvas, view, stacked) {
  const plot = new Plot(canvas, stacked ? {} : { bottom: 20 });
  plot.spanX(view.start_s, view.end_s);
  return plot;
}

function timeGrid(plot, { start_s, end_s }, label = null) {
  const least_s = ((end_s - start_s) * PX_PER_TIME_LABEL) / plot.width;
  const step_s =
    CLOCK_STEPS_S.find((step) => step >= least_s) ?? 86400 * Math.ceil(least_s / 86400);
  plot.gridX(multiples(start_s, end_s, step_s), label);
}

/** The pixels of valuesOf(column), broken at gaps and at unknown values. */
function curve(plot, view, valuesOf) {
  return view.columns.flatMap((column) => {
    const x = plot.x(column.end_s);
    const points = valuesOf(column).map((value) => (value == null ? null : [x, plot.y(value)]));
    return column.joined ? points : [null, ...points];
  });
}

function unwatchedSpans(plot, view) {
  const spans = [];
  let watchedTo_s = view.start_s;
  for (const { start_s, end_s, statistic } of view.columns) {
    if (statistic === null) continue;
    if (start_s > watchedTo_s) spans.push([watchedTo_s, start_s]);
    watchedTo_s = end_s;
  }
  if (watchedTo_s < view.end_s) spans.push([watchedTo_s, view.end_s]);
  return spans.map((span) => span.map(plot.x));
}

function markAlarms(plot, view) {
  for (const alarm of view.alarms) {
    const x = plot.x(alarm.cpa_s);
    const style = alarm.id === view.chosenId ? { width: 2 } : { width: 1.5, dash: [3, 6] };
    plot.line(
      [
        [x, plot.top],
        [x, plot.bottom],
      ],
      "alarm",
      style,
    );
  }
}

/** The finest round values from low to high whose labels do not touch. */
function logTicks(plot, low, high) {
  const decades = multiples(Math.floor(Math.log10(low)), Math.log10(high), 1);
  const within = (values) => values.filter((value) => value >= low && value <= high);
  const ladder = (factors) =>
    within(decades.flatMap((power) => factors.map((f) => f * 10 ** power)));
  const everyNth = (n) => ladder([1]).filter((_, i) => i % n === 0);
  const apart = (ticks) =>
    ticks
      .slice(1)
      .every((tick, i) => Math.abs(plot.y(tick) - plot.y(ticks[i])) >= PX_PER_VALUE_LABEL);
  const choices = [
    ladder([1, 1.5, 2, 3, 5, 7]),
    ladder([1, 2, 5]),
    ladder([1, 3]),
    ...[1, 2, 4].map(everyNth),
  ];
  return choices.find((ticks) => ticks.length && apart(ticks)) ?? [Math.sqrt(low * high)];
}

/** The borders between the rows of a bank, half-way between its ranges on a log scale. */
function rangeEdges(range_m) {
  if (range_m.length < 2) return range_m.flatMap((range) => [range / 1.2, range * 1.2]);
  const inner = range_m.slice(1).map((range, i) => Math.sqrt(range * range_m[i]));
  return [range_m[0] ** 2 / inner[0], ...inner, range_m.at(-1) ** 2 / inner.at(-1)];
}

/** The colour of a statistic over its threshold. It brightens up to the peak, to show the range. */
function shades(peakRatio) {
  const ramp = (from, to) =>
    Array.from({ length: SHADES + 1 }, (_, i) => mixed(from, to, i / SHADES));
  const [under, over] = [ramp("cold", "near"), ramp("alarm", "hot")];
  const pick = (colours, share) => colours[Math.round(SHADES * Math.min(Math.max(share, 0), 1))];
  const span = Math.log(Math.max(peakRatio, 4));
  return (ratio) => (ratio > 1 ? pick(over, (Math.log(ratio) / span) ** 2) : pick(under, ratio));
}
