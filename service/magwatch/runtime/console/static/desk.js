// The operator's writes, and the token that they may need. The service enforces the rules; this
// only spares the operator a refusal.

import { post } from "./link.js";
import { recall, remember } from "./preferences.js";
import { setText } from "./words.js";

export class Desk {
  /** Why the last write failed, if it did. */
  failure = "";
  #token = recall("token") ?? "";
  #seenHere = new Set(recall("seen")?.split("\n"));

  constructor(model, dialog, onChange) {
    Object.assign(this, { model, dialog, onChange });
    dialog.querySelector("[type=button]").addEventListener("click", () => dialog.close());
    dialog.querySelector("form").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#unlock(dialog.querySelector("input").value.trim());
    });
  }

  get locked() {
    return this.model.terms.needs === "token" && !this.#token;
  }

  /** Why the page is read-only; empty if it is not. */
  get hindrance() {
    // Another site could frame the page and lure a click on to it.
    if (window.top !== window) return "the page is inside another";
    return this.locked ? "it needs the token" : this.model.terms.reason;
  }

  isNew(alarmId) {
    return (
      !this.model.acknowledged.has(alarmId) && !(this.hindrance && this.#seenHere.has(alarmId))
    );
  }

  /** A read-only page can only mark them as seen on this device. */
  async acknowledge(alarms) {
    if (!this.hindrance) return this.#write("acknowledge", { alarms });
    this.#seenHere = new Set(
      [...this.#seenHere, ...alarms].filter((id) => this.model.alarms.has(id)),
    );
    remember("seen", [...this.#seenHere].join("\n"));
    this.onChange();
  }

  /** changes: {label, note}, each only if changed. Resolves to whether it was written. */
  annotate(contact, changes) {
    return this.#write("annotate", { contact, ...changes });
  }

  async #write(action, body) {
    try {
      await post(action, body, this.#token);
      this.failure = "";
    } catch (error) {
      if (error.wantsToken) this.#keepToken("");
      this.failure = `Not saved: ${error.message}`;
    }
    this.onChange();
    return !this.failure;
  }

  async #unlock(token) {
    try {
      await post("acknowledge", { alarms: [] }, token);
    } catch (error) {
      return setText(this.dialog.querySelector(".caution"), error.message);
    }
    this.#keepToken(token);
    this.failure = "";
    this.dialog.querySelector("form").reset();
    this.dialog.close();
    this.onChange();
  }

  #keepToken(token) {
    this.#token = token;
    remember("token", token);
  }
}
