// The chosen alarm: the data with the fitted dipole over it, and the estimates.

import { fetchWaveform } from "./link.js";
import { Plot, channelColour, legendEntry, multiples, roundUp } from "./plot.js";
import { clock, element, place, quantity, setText, side } from "./words.js";

export class AlarmDetail {
  #alarm = null;
  #waveform = null;
  #notice = "";
  #failed = false;

  constructor(root, onClose) {
    this.root = root;
    root.querySelector("button").addEventListener("click", onClose);
  }

  render(model, { chosenId, lost }) {
    const alarm = model.alarms.get(chosenId) ?? null;
    this.root.hidden = !alarm;
    const changed = alarm !== this.#alarm;
    this.#alarm = alarm;
    if (!alarm) return;
    if (changed) this.#describe(alarm, model);
    if (changed || (this.#failed && !lost)) this.#load(alarm, model);
    this.#draw();
  }

  #describe(alarm, model) {
    setText(
      this.root.querySelector("h2"),
      `${clock(alarm.cpa_s)} · ${model.labelOf(alarm.sensor)}`,
    );
    const caution =
      alarm.state === "raised" ? "these are first guesses, from part of the pass" : alarm.caution;
    setText(this.root.querySelector(".caution"), caution ? `Caution: ${caution}` : "");
    const rows = estimates(alarm).filter(([, value]) => value !== null);
    const cells = rows.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
    this.root.querySelector("dl").replaceChildren(...cells);
  }

  async #load(alarm, model) {
    this.#waveform = null;
    this.#failed = false;
    this.#notice = model.isOpen(alarm) ? "The fit follows when the pass is over." : "Loading…";
    if (model.isOpen(alarm)) return;
    const waveform = await fetchWaveform(alarm.id).catch(() => undefined);
    if (alarm !== this.#alarm) return;
    this.#waveform = waveform;
    this.#failed = waveform === undefined;
    this.#notice = this.#failed
      ? "The data cannot be fetched."
      : "The service does not hold this alarm's data.";
    this.#draw();
  }

  #draw() {
    const waveform = this.#waveform;
    const legend = this.root.querySelector(".legend");
    const entries = waveform?.channels.map((name, i) => legendEntry(name, channelColour(i)));
    legend.replaceChildren(
      ...(waveform ? [`Data and fitted dipole, ${waveform.unit}`, ...entries] : []),
    );
    const plot = new Plot(this.root.querySelector("canvas"), { left: 46, bottom: 20 });
    if (waveform) drawWaveform(plot, waveform);
    else plot.notice(this.#notice);
  }
}

function drawWaveform(plot, { seconds, data, fitted }) {
  const values = [...data, ...fitted].flat();
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), 0));
  const margin = (most - least) / 20 || 1;
  const [low, high] = [least - margin, most + margin];
  const [first, last] = [seconds[0], seconds.at(-1)];
  plot.spanX(first, last);
  plot.spanY(low, high);
  plot.gridX(multiples(first, last, roundUp((last - first) / 7)), (value) => quantity(value, "s"));
  plot.gridY(multiples(low, high, roundUp((high - low) / 6)), quantity);
  const pixels = (series) =>
    series.map((value, i) => (value === null ? null : [plot.x(seconds[i]), plot.y(value)]));
  data.forEach((series, i) =>
    plot.line(pixels(series), channelColour(i), { width: 1, alpha: 0.7 }),
  );
  const single = fitted.length === 1;
  fitted.forEach((series, i) =>
    plot.line(pixels(series), single ? "text" : channelColour(i), { width: 2.5 }),
  );
}

function estimates(alarm) {
  const { below_m, fit } = alarm;
  return [
    ["Closest", `${alarm.cpa_time.slice(0, 10)} ${alarm.cpa_time.slice(11, 21)} UTC`],
    ["Peak", quantity(alarm.peak_nt, "nT")],
    alarm.range_m === null
      ? ["Range over speed", quantity(alarm.time_scale_s, "s")]
      : ["Range", quantity(alarm.range_m, "m")],
    ["Side", side(alarm.across_track_m)],
    [
      "Depth",
      below_m === null
        ? null
        : `${quantity(Math.abs(below_m), "m")} ${below_m < 0 ? "above" : "below"} the sensor`,
    ],
    ["Moment", quantity(alarm.moment_am2, "A·m²")],
    ["Dipole fit", fit === null ? null : `explains ${Math.round(100 * fit)} %`],
    ["Statistic", `${quantity(alarm.statistic)}, threshold ${quantity(alarm.threshold)}`],
    alarm.target_position
      ? ["Target at", place(alarm.target_position)]
      : ["Sensor at", place(alarm.sensor_position)],
  ];
}
