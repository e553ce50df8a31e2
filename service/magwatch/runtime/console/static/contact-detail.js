// The chosen contact: its estimates, the operator's label and note, and the fit over each pass.

import { ContactForm } from "./contact-form.js";
import { fetchProfiles, fetchWaveform } from "./link.js";
import { drawFit } from "./waveform.js";
import { clock, definitions, depth, element, joined, place, quantity, setText } from "./words.js";

const SHAPES = {
  extended: "Extended: no single dipole fits",
  linear: "Linear, such as a pipeline",
};

const MOST_LONE_PASSES = 20;

export class ContactDetail {
  #contact = null;
  #lines = [];
  #failed = false;

  constructor(root, desk, onChoose) {
    Object.assign(this, {
      root,
      onChoose,
      form: new ContactForm(root.querySelector("form"), desk),
    });
    root.querySelector(".close").addEventListener("click", () => onChoose(null));
  }

  render(model, { chosen, lost }) {
    const before = this.#contact;
    const contact = (this.#contact = chosen?.kind === "contact" ? model.find(chosen) : null);
    this.form.render(contact, model);
    this.root.hidden = !contact;
    if (!contact) return;
    if (contact.id !== before?.id) {
      this.#list([], model);
      this.root.scrollTop = 0;
    }
    if (contact !== before) this.#describe(contact);
    if (contact !== before || (this.#failed && !lost)) this.#load(contact, model);
    this.#draw();
  }

  #describe(contact) {
    setText(this.root.querySelector("h2"), contact.title);
    setText(
      this.root.querySelector(".caution"),
      contact.caution ? `Caution: ${contact.caution}` : "",
    );
    this.root.querySelector("dl").replaceChildren(...definitions(estimates(contact)));
  }

  async #load(contact, model) {
    this.#failed = false;
    const lines = await fetchLines(contact, model).catch(() => null);
    if (contact !== this.#contact) return;
    this.#failed = !lines;
    this.#list(lines ?? [], model);
    const missing = contact.alarms.filter((id) => !lines?.some(({ alarm }) => alarm === id)).length;
    const notice = missing ? `Passes not shown: ${missing}.` : "";
    setText(this.root.querySelector(".empty"), lines ? notice : "The passes cannot be fetched.");
    this.#draw();
  }

  #list(lines, model) {
    this.#lines = lines;
    const items = lines.map(({ alarm, sensor, time, remark }) => {
      const title = joined([
        time && `${time.slice(0, 10)} ${clock(Date.parse(time) / 1000)}`,
        sensor && model.sensors.size > 1 && model.labelOf(sensor),
        remark,
      ]);
      const heading = element("h3", title);
      if (model.alarms.has(alarm)) {
        const link = Object.assign(element("button", "Alarm"), { className: "link" });
        link.addEventListener("click", () => this.onChoose("alarm", alarm));
        heading.append(link);
      }
      const canvas = Object.assign(element("canvas"), {
        role: "img",
        ariaLabel: "The data and the fit",
      });
      return element("li", heading, Object.assign(element("div", canvas), { className: "plot" }));
    });
    this.root.querySelector("ol").replaceChildren(...items);
  }

  #draw() {
    this.root.querySelectorAll("ol canvas").forEach((canvas, i) => {
      const { top, bottom } = canvas.getBoundingClientRect();
      if (bottom < 0 || top > innerHeight) return;
      drawFit(canvas, this.#lines[i].fit);
    });
  }
}

/** The passes in the joint fit, then the others with their own fits, then the quiet lines. */
async function fetchLines(contact, model) {
  const lines = (await fetchProfiles(contact.id)).map(
    ({ along_m, data_nt, fitted_nt, ...line }) => ({
      ...line,
      remark: !line.alarm && "no alarm",
      fit: { along: along_m, unit: "m", data: [data_nt], fitted: [fitted_nt] },
    }),
  );
  const lone = contact.alarms.filter((id) => !lines.some(({ alarm }) => alarm === id));
  for (const alarm of lone.slice(-MOST_LONE_PASSES)) {
    const waveform = await fetchWaveform(alarm);
    if (!waveform) continue;
    const { sensor, cpa_time: time } = model.alarms.get(alarm) ?? {};
    const fit = { ...waveform, along: waveform.seconds, unit: "s" };
    lines.push({ alarm, sensor, time, remark: "fitted alone", fit });
  }
  return lines.sort((a, b) => !a.alarm - !b.alarm);
}

function estimates(contact) {
  const { located, fit, passes } = contact;
  const within = `${quantity(contact.error_m, "m", 2)} at 95\u00a0%`;
  return [
    ["Shape", SHAPES[contact.shape] ?? null],
    ["Position", place(contact.position)],
    ["Error", located ? within : `${within}, side not yet known`],
    ["Depth", depth(contact.below_m)],
    [
      "Size",
      joined([quantity(contact.moment_am2, "A·m²"), quantity(contact.peak_nt, "nT")]) || null,
    ],
    [
      "Passes",
      joined([String(passes), fit !== null && `one dipole explains ${Math.round(100 * fit)} %`]),
    ],
  ];
}
