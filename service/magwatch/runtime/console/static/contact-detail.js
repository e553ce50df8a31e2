// The chosen contact: its estimates, the operator's label and note, and the fit over each pass.

import { ContactForm } from "./contact-form.js";
import { fetchProfiles } from "./link.js";
import { drawFit } from "./waveform.js";
import { clock, definitions, depth, element, joined, place, quantity, setText } from "./words.js";

const SHAPES = {
  extended: "Extended: no single dipole fits",
  linear: "Linear, such as a pipeline",
};

export class ContactDetail {
  #contact = null;
  #profiles = [];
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
    const profiles = await fetchProfiles(contact.id).catch(() => null);
    if (contact !== this.#contact) return;
    this.#failed = !profiles;
    this.#list(profiles ?? [], model);
    const notice = profiles
      ? "The service holds no data of its passes."
      : "The passes cannot be fetched.";
    setText(this.root.querySelector(".empty"), profiles?.length ? "" : notice);
    this.#draw();
  }

  /** The lines that raised an alarm come first. */
  #list(profiles, model) {
    this.#profiles = [...profiles].sort((a, b) => !a.alarm - !b.alarm);
    const items = this.#profiles.map(({ alarm, sensor, time }) => {
      const title = joined([
        `${time.slice(0, 10)} ${clock(Date.parse(time) / 1000)}`,
        model.sensors.size > 1 && model.labelOf(sensor),
        !alarm && "no alarm",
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
      const { along_m, data_nt, fitted_nt } = this.#profiles[i];
      drawFit(canvas, { along: along_m, unit: "m", data: [data_nt], fitted: [fitted_nt] });
    });
  }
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
