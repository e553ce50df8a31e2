// Data with a fit over it.

import { Plot, channelColour, multiples, roundUp } from "./plot.js";
import { quantity } from "./words.js";

/** data and fitted hold one series for each channel; along is their abscissa, in the unit. */
export function drawFit(canvas, { along, unit, data, fitted }) {
  const plot = new Plot(canvas, { left: 52, bottom: 20 });
  const values = [...data, ...fitted].flat();
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), 0));
  const margin = (most - least) / 20 || 1;
  const [low, high] = [least - margin, most + margin];
  const [first, last] = [along[0], along.at(-1)];
  if (!(last > first)) return;
  plot.spanX(first, last);
  plot.spanY(low, high);
  plot.gridX(multiples(first, last, roundUp((last - first) / 7)), (value) => quantity(value, unit));
  plot.gridY(
    multiples(low, high, roundUp(((high - low) * 18) / Math.min(plot.height, 110))),
    quantity,
  );
  const pixels = (series) =>
    series.map((value, i) => (value === null ? null : [plot.x(along[i]), plot.y(value)]));
  const single = fitted.length === 1;
  fitted.forEach((series, i) =>
    plot.line(pixels(series), single ? "text" : channelColour(i), { width: 2.5 }),
  );
  data.forEach((series, i) => plot.line(pixels(series), channelColour(i), { width: 1 }));
}
