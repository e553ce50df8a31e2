// One sensor: its state in words, the weakest target that it could find, and its charts.

import { drawAnomaly, drawBank, drawStatistic } from "./charts.js";
import { channelColour, legendEntry } from "./plot.js";
import { capitalised, clock, duration, element, joined, quantity, setText } from "./words.js";

const NOTABLE_RISE = 1.2;
const NORMAL_LAG_COLUMNS = 20;

/** The sensor's state; nothing is known of it while the service is lost. */
export function stateOf(sensor, lost) {
  return lost ? "unknown" : (sensor.status?.state ?? "starting");
}

export class SensorPanel {
  constructor(sensor) {
    this.sensor = sensor;
    this.root = document.querySelector("#sensor-panel").content.firstElementChild.cloneNode(true);
    this.root.dataset.sensor = sensor.id;
    this.#part("h2").textContent = sensor.label;
  }

  render(model, { lost, zoom, chosen }) {
    const { status } = this.sensor;
    const state = stateOf(this.sensor, lost);
    const alarms = model.alarmsOf(this.sensor.id);
    this.root.dataset.state = state;
    setText(this.#part(".state"), capitalised(state));
    setText(this.#part(".reason"), lost ? "no word from the service" : (status?.reason ?? ""));
    this.#part(".alarming").hidden = lost || !alarms.some((alarm) => model.isOpen(alarm));
    setText(this.#part(".facts"), status ? facts(status) : "");
    this.#part(".weakest").replaceChildren(...weakest(status, state));
    setText(this.#part(".unit"), status ? `(${status.unit})` : "");

    const { top, bottom } = this.root.getBoundingClientRect();
    if (bottom < 0 || top > innerHeight) return;
    const stacked = this.#part(".anomaly").offsetLeft === this.#part(".bank").offsetLeft;
    const span = recent(this.sensor, (stacked ? 1 : 0.5) * zoom * model.limits.columns);
    this.#draw({ ...span, alarms, chosenId: chosen?.id, stacked });
  }

  #draw(view) {
    const channels = view.columns.at(-1)?.layout.channels ?? [];
    const entries = channels.map((name, i) => legendEntry(name, channelColour(i)));
    this.#part(".legend").replaceChildren(...entries);
    drawAnomaly(this.#part(".anomaly canvas"), view);
    drawStatistic(this.#part(".statistic canvas"), view);
    drawBank(this.#part(".bank canvas"), view);
  }

  #part(selector) {
    return this.root.querySelector(selector);
  }
}

function recent({ columns, status }, columnCount) {
  if (!columns.length) return { columns, start_s: 0, end_s: 1 };
  const { end_s: charted_s, layout } = columns.at(-1);
  // A sensor that warms up again sends samples and no traces, and its charts must move on.
  const sampled_s = status?.time ? Date.parse(status.time) / 1000 : charted_s;
  const end_s =
    sampled_s - charted_s > NORMAL_LAG_COLUMNS * layout.column_s ? sampled_s : charted_s;
  const start_s = end_s - columnCount * layout.column_s;
  return { columns: columns.filter((column) => column.end_s >= start_s), start_s, end_s };
}

function facts(status) {
  const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
  const [rejected, glitches] = [total(status.rejected), total(status.glitches)];
  const rise = status.threshold / status.threshold_floor;
  return joined([
    // First, since the end of the line may be cut off under the map.
    rejected && `records refused: ${rejected}`,
    `${status.mode} mode`,
    status.time && `last sample ${clock(Date.parse(status.time) / 1000)} UTC`,
    quantity(status.rate_hz, "Hz"),
    quantity(status.speed_mps, "m/s"),
    status.noise !== null && `noise ${quantity(status.noise, status.unit)}`,
    status.swath_m !== null && `swath ${quantity(status.swath_m, "m")}`,
    rise >= NOTABLE_RISE &&
      Number.isFinite(rise) &&
      `threshold raised ${rise.toFixed(1)}× by the noise`,
    `watched ${duration(3600 * status.hours_watched)}`,
    glitches && `glitches mended: ${glitches}`,
  ]);
}

function weakest(status, state) {
  const title = element("span", "Weakest target detectable now:");
  if (!["watching", "degraded"].includes(state) || !status.weakest.length) {
    return [title, state === "unknown" ? "unknown" : "none, as nothing is being watched"];
  }
  const ends = new Set([status.weakest[0], status.weakest.at(-1)]);
  const phrase = ({ range_m, peak_nt, moment_am2 }) =>
    element(
      "span",
      element("strong", quantity(moment_am2, "A·m²")),
      ` at ${quantity(range_m, "m")} (${quantity(peak_nt, "nT")})`,
    );
  return [title, element("span", ...[...ends].map(phrase))];
}
