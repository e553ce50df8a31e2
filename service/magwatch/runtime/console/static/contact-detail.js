// The chosen contact: its estimates, the operator's label and note, and the fit over each pass.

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
    Object.assign(this, { root, desk, onChoose, form: root.querySelector("form") });
    this.fields = [this.form.elements.label, this.form.elements.note];
    root.querySelector(".close").addEventListener("click", () => onChoose(null));
    this.form.addEventListener("input", () => this.#showSave());
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#save();
    });
  }

  render(model, { chosen, lost }) {
    const [before, contact] = [
      this.#contact,
      chosen?.kind === "contact" ? model.find(chosen) : null,
    ];
    const another = contact?.id !== before?.id;
    // What was typed is not thrown away by a touch elsewhere, or by a merger.
    if (another && before && this.#edited().length)
      this.#save(model.find({ kind: "contact", id: before.id }));
    this.#contact = contact;
    this.root.hidden = !contact;
    if (!contact) return;
    if (another) this.#list([], model);
    if (contact !== before) this.#describe(contact, model, another);
    if (contact !== before || (this.#failed && !lost)) this.#load(contact, model);
    const { hindrance } = this.desk;
    for (const field of this.fields) field.readOnly = Boolean(hindrance);
    setText(this.form.querySelector("small"), hindrance && `Read-only: ${hindrance}.`);
    this.#showSave();
    this.#draw();
  }

  #describe(contact, { limits }, another) {
    setText(this.root.querySelector("h2"), contact.title);
    setText(
      this.root.querySelector(".caution"),
      contact.caution ? `Caution: ${contact.caution}` : "",
    );
    this.root.querySelector("dl").replaceChildren(...definitions(estimates(contact)));
    if (another) this.root.scrollTop = 0;
    const edited = another ? [] : this.#edited();
    for (const field of this.fields) {
      field.maxLength = limits[field.name];
      const typed = field.value;
      field.defaultValue = contact[field.name] ?? "";
      const wanted = edited.includes(field) ? typed : field.defaultValue;
      if (field.value !== wanted) field.value = wanted;
    }
  }

  #edited() {
    return this.fields.filter((field) => field.value !== field.defaultValue);
  }

  #showSave() {
    this.form.querySelector("button").disabled = !this.#edited().length;
  }

  async #save(contact = this.#contact) {
    if (!contact) return;
    const changes = this.#edited().map(({ name, value }) => [name, value]);
    const before = this.#contact;
    const saved = await this.desk.annotate(contact.id, Object.fromEntries(changes));
    if (!saved || this.#contact?.id !== before.id) return;
    for (const [name, text] of changes) {
      // The service tidies spaces, so its echo may differ from what was typed.
      const field = this.form.elements[name];
      if (this.#contact === before) field.defaultValue = text;
      else if (field.value === text) field.value = field.defaultValue;
    }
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
