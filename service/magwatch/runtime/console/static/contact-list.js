// The contacts as a table to sort. Only the rows in sight exist, so thousands cost nothing.

import { clock, element, quantity, setText } from "./words.js";

const ROW_PX = 44;
const CELLS = {
  number: ({ title }) => title,
  peak_nt: ({ peak_nt }) => quantity(peak_nt),
  moment_am2: ({ moment_am2 }) => quantity(moment_am2),
  below_m: ({ below_m }) => quantity(below_m, "", 2),
  error_m: ({ error_m }) => quantity(error_m, "", 2),
  passes: ({ passes }) => String(passes),
};

export class ContactList {
  #order = { key: "number", sign: -1 };
  #sorted = [];
  #sortedFor = null;
  #chosenId = null;

  constructor(root, onChoose, onChange) {
    this.root = root;
    this.scroller = root.querySelector(".scroller");
    this.body = root.querySelector("tbody");
    this.body.addEventListener("click", ({ target }) => {
      const id = target.closest("tr")?.dataset.id;
      if (id) onChoose("contact", id);
    });
    for (const heading of root.querySelectorAll("th")) {
      heading.addEventListener("click", () => {
        const { key } = heading.dataset;
        this.#order = { key, sign: key === this.#order.key ? -this.#order.sign : -1 };
        this.scroller.scrollTop = 0;
        onChange();
      });
    }
    const menu = root.querySelector("select");
    menu.addEventListener("change", () => {
      Object.assign(element("a"), { href: `console/contacts.${menu.value}`, download: "" }).click();
      menu.value = "";
    });
  }

  render(model, { chosen }) {
    this.#sort(model);
    const count = this.#sorted.length;
    const dropped = model.contactsDropped ? `, and ${model.contactsDropped} more in exports` : "";
    setText(this.root.querySelector("h2 small"), count ? `${count}${dropped}` : "");
    this.root.querySelector(".empty").hidden = count > 0;
    this.root.querySelector("select").disabled = this.scroller.hidden = !count;
    this.root.querySelector("table").style.height = `${(count + 1) * ROW_PX}px`;

    const chosenId = chosen?.kind === "contact" ? model.find(chosen)?.id : null;
    if (chosenId && chosenId !== this.#chosenId) this.#reveal(chosenId);
    this.#chosenId = chosenId;

    const first = Math.max(Math.floor(this.scroller.scrollTop / ROW_PX) - 2, 0);
    const shown = this.#sorted.slice(first, first + Math.ceil(innerHeight / ROW_PX) + 4);
    this.body.style.translate = `0 ${first * ROW_PX}px`;
    while (this.body.rows.length > shown.length) this.body.deleteRow(-1);
    shown.forEach((contact, i) => {
      const row = this.body.rows[i] ?? this.body.appendChild(emptyRow());
      row.dataset.id = contact.id;
      row.dataset.located = contact.located;
      row.title = `Last passed at ${clock(Date.parse(contact.last_time) / 1000)} UTC`;
      row.ariaCurrent = contact.id === chosenId;
      Object.values(CELLS).forEach((text, k) =>
        setText(row.cells[k].firstElementChild ?? row.cells[k], text(contact) ?? "–"),
      );
    });
  }

  /** Unknown values go last, whichever way it is sorted. */
  #sort({ contacts, contactsEdition }) {
    const { key, sign } = this.#order;
    const wanted = [key, sign, contactsEdition].join();
    if (wanted === this.#sortedFor) return;
    this.#sortedFor = wanted;
    this.#sorted = [...contacts.values()].sort(
      (a, b) =>
        (a[key] === null) - (b[key] === null) || sign * (a[key] - b[key]) || b.number - a.number,
    );
    for (const heading of this.root.querySelectorAll("th")) {
      heading.ariaSort = heading.dataset.key !== key ? null : sign > 0 ? "ascending" : "descending";
    }
  }

  #reveal(id) {
    const top = this.#sorted.findIndex((contact) => contact.id === id) * ROW_PX;
    const { scrollTop, clientHeight } = this.scroller;
    this.scroller.scrollTop = Math.min(top, Math.max(scrollTop, top + 2 * ROW_PX - clientHeight));
  }
}

function emptyRow() {
  const [, ...figures] = Object.keys(CELLS).map(() => element("td"));
  return element("tr", element("td", element("button")), ...figures);
}
