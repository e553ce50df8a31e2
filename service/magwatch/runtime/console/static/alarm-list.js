// The alarms, newest first. A row is rewritten in place, so that a touch or the focus is not lost.

import { clock, element, joined, quantity, setText, side } from "./words.js";

export class AlarmList {
  #rows = new Map();

  constructor(root, desk, onChoose) {
    Object.assign(this, { root, desk, onChoose });
  }

  render(model, { chosen }) {
    for (const [id, row] of this.#rows) {
      if (model.alarms.has(id)) continue;
      row.remove();
      this.#rows.delete(id);
    }
    for (const alarm of model.alarms.values()) {
      const button = (this.#rows.get(alarm.id) ?? this.#addRow(alarm)).firstChild;
      const [time, sensor, flag, estimates] = button.children;
      button.dataset.stage = alarm.state;
      button.setAttribute("aria-current", alarm.id === chosen?.id);
      setText(time, clock(alarm.cpa_s));
      setText(sensor, model.labelOf(alarm.sensor));
      setText(flag, model.isOpen(alarm) ? "Passing" : this.desk.isNew(alarm.id) ? "New" : "");
      setText(estimates, joined([model.contactOf(alarm.id)?.name, summary(alarm)]));
    }
    this.root.querySelector(".empty").hidden = model.alarms.size > 0;
  }

  #addRow({ id }) {
    const button = element(
      "button",
      ...["strong", "span", "em", "small"].map((tag) => element(tag)),
    );
    button.addEventListener("click", () => this.onChoose("alarm", id));
    const row = element("li", button);
    this.root.querySelector("ol").prepend(row);
    this.#rows.set(id, row);
    return row;
  }
}

function summary(alarm) {
  const strength = `${quantity(alarm.statistic / alarm.threshold)}× threshold`;
  if (alarm.state === "raised") return `${strength} when raised`;
  return joined([
    quantity(alarm.peak_nt, "nT"),
    alarm.range_m !== null && `range ${quantity(alarm.range_m, "m")}`,
    side(alarm.across_track_m) ?? strength,
  ]);
}
