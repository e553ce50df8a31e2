// The chosen alarm: the data with the fitted dipole over it, and the estimates.

import { fetchWaveform } from "./link.js";
import { Plot, channelColour, legendEntry } from "./plot.js";
import { drawFit } from "./waveform.js";
import { clock, definitions, depth, place, quantity, setText, side } from "./words.js";

export class AlarmDetail {
  #alarm = null;
  #waveform = null;
  #notice = "";
  #failed = false;

  constructor(root, desk, onChoose) {
    Object.assign(this, { root, desk });
    const onClick = (name, act) => root.querySelector(name).addEventListener("click", act);
    onClick(".close", () => onChoose(null));
    onClick(".acknowledge", () => desk.acknowledge([this.#alarm.id]));
    onClick(".contact", ({ target }) => onChoose("contact", target.dataset.id));
  }

  render(model, { chosen, lost }) {
    const alarm = chosen?.kind === "alarm" ? model.find(chosen) : null;
    this.root.hidden = !alarm;
    const changed = alarm !== this.#alarm;
    this.#alarm = alarm;
    if (!alarm) return;
    if (changed) this.#describe(alarm, model);
    this.root.querySelector(".acknowledge").hidden = !this.desk.isNew(alarm.id);
    const [contact, link] = [model.contactOf(alarm.id), this.root.querySelector(".contact")];
    link.hidden = !contact;
    link.dataset.id = contact?.id;
    setText(link, contact?.name ?? "");
    if (changed || (this.#failed && !lost)) this.#load(alarm, model);
    this.#draw();
  }

  #describe(alarm, model) {
    setText(this.root.querySelector("h2"), clock(alarm.cpa_s));
    const caution =
      alarm.state === "raised" ? "these are first guesses, from part of the pass" : alarm.caution;
    setText(this.root.querySelector(".caution"), caution ? `Caution: ${caution}` : "");
    const sensor = ["Sensor", model.sensors.size > 1 ? model.labelOf(alarm.sensor) : null];
    this.root.querySelector("dl").replaceChildren(...definitions([sensor, ...estimates(alarm)]));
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
    const canvas = this.root.querySelector("canvas");
    if (waveform) drawFit(canvas, { ...waveform, along: waveform.seconds, unit: "s" });
    else new Plot(canvas).notice(this.#notice);
  }
}

function estimates(alarm) {
  const { fit } = alarm;
  return [
    ["Closest", `${alarm.cpa_time.slice(0, 10)} ${alarm.cpa_time.slice(11, 21)} UTC`],
    ["Peak", quantity(alarm.peak_nt, "nT")],
    alarm.range_m === null
      ? ["Range over speed", quantity(alarm.time_scale_s, "s")]
      : ["Range", quantity(alarm.range_m, "m")],
    ["Side", side(alarm.across_track_m)],
    ["Depth", depth(alarm.below_m)],
    ["Moment", quantity(alarm.moment_am2, "A·m²")],
    ["Dipole fit", fit === null ? null : `explains ${Math.round(100 * fit)} %`],
    ["Statistic", `${quantity(alarm.statistic)}, threshold ${quantity(alarm.threshold)}`],
    ["Noise gives it", quantity(alarm.false_alarms_per_hour, "times an hour", 1)],
    alarm.target_position
      ? ["Target at", place(alarm.target_position)]
      : ["Sensor at", place(alarm.sensor_position)],
  ];
}
