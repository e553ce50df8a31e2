// A contact's label and note. What is typed is a draft until the service has it, so that no
// update, touch elsewhere or failed write throws it away.

import { setText } from "./words.js";

export class ContactForm {
  /** By contact id: {label, note}, each only if typed in. */
  #drafts = new Map();
  #contact = null;

  constructor(form, desk) {
    Object.assign(this, { form, desk, button: form.querySelector("button") });
    form.addEventListener("input", ({ target: { name, value } }) => {
      this.#drafts.set(this.#contact.id, { ...this.#drafts.get(this.#contact.id), [name]: value });
      this.button.disabled = false;
    });
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#save(this.#contact);
    });
  }

  render(contact, model) {
    const before = this.#contact;
    this.#contact = contact;
    if (before && before.id !== contact?.id && this.#drafts.has(before.id)) {
      // If it has been merged, the draft goes to the contact that it became.
      const left = model.find({ kind: "contact", id: before.id }) ?? before;
      const draft = this.#drafts.get(before.id);
      this.#drafts.delete(before.id);
      this.#drafts.set(left.id, draft);
      this.#save(left);
    }
    if (!contact) return;
    const [draft, { hindrance }] = [this.#drafts.get(contact.id), this.desk];
    for (const name of ["label", "note"]) {
      const [field, text] = [this.form.elements[name], draft?.[name] ?? contact[name] ?? ""];
      Object.assign(field, { maxLength: model.limits[name], readOnly: Boolean(hindrance) });
      if (field.value !== text) field.value = text;
    }
    this.button.disabled = !draft;
    setText(this.form.querySelector("small"), hindrance && `Read-only: ${hindrance}.`);
  }

  async #save(contact) {
    const draft = this.#drafts.get(contact.id);
    if (!draft || !(await this.desk.annotate(contact.id, draft))) return;
    // Shown until the service's own revision arrives.
    Object.assign(contact, draft);
    if (this.#drafts.get(contact.id) === draft) this.#drafts.delete(contact.id);
  }
}
