// Joins the link to the service, the model and the views.

import { AlarmDetail } from "./alarm-detail.js";
import { AlarmList } from "./alarm-list.js";
import { ContactDetail } from "./contact-detail.js";
import { ContactList } from "./contact-list.js";
import { Desk } from "./desk.js";
import { renderHeader } from "./header.js";
import { follow } from "./link.js";
import { SurveyMap } from "./map.js";
import { Model } from "./model.js";
import { bindMenu } from "./preferences.js";
import { SensorPanel } from "./sensor-panel.js";
import { Sound } from "./sound.js";

const part = (id) => document.getElementById(id);
const model = new Model();
/** chosen is {kind: "alarm" or "contact", id}, or null. */
const display = { lost: null, heardAt_ms: Date.now(), zoom: 1, view: "map", chosen: null };
const desk = new Desk(model, part("token"), render);
const sound = new Sound(render);
const views = [
  new AlarmDetail(part("detail"), desk, choose),
  new ContactDetail(part("contact"), desk, choose),
  new AlarmList(part("alarms"), desk, choose),
  new ContactList(part("contacts"), choose, render),
  new SurveyMap(part("track"), choose),
];
let panels = [];
let frameRequested = false;

function onUpdate(service, sensors) {
  const restarted = service.run !== model.run;
  model.merge(service, sensors);
  if (restarted) {
    panels = [...model.sensors.values()].map((sensor) => new SensorPanel(sensor));
    part("sensors").replaceChildren(...panels.map((panel) => panel.root));
  }
  Object.assign(display, { lost: null, heardAt_ms: Date.now() });
  sound.follow(model, display);
  render();
}

function onLost(cause) {
  display.lost = cause;
  sound.follow(model, display);
  render();
}

function choose(kind, id) {
  display.chosen = kind ? { kind, id } : null;
  if (kind === "alarm" && desk.hindrance) desk.acknowledge([id]);
  // On a phone the details rise from the bottom, and the map should show above them.
  if (kind) scrollTo({ top: 0 });
  render();
}

// A hidden tab gets no frames, and so draws nothing; its title and its sounds still tell the state.
function render() {
  renderHeader(model, display, desk, sound);
  if (frameRequested || !model.run) return;
  frameRequested = true;
  requestAnimationFrame(() => {
    frameRequested = false;
    const mapped = model.hasPlaces();
    part("view").parentElement.hidden = !mapped;
    part("contacts").hidden = !mapped && !model.contacts.size;
    document.body.dataset.view = mapped ? display.view : "charts";
    document.body.dataset.chosen = model.find(display.chosen) ? display.chosen.kind : "";
    for (const view of [...views, ...panels]) view.render(model, display);
  });
}

bindMenu(part("theme"), (theme) => (document.documentElement.dataset.theme = theme));
bindMenu(part("zoom"), (zoom) => (display.zoom = Number(zoom)));
bindMenu(part("view"), (view) => (display.view = view));
bindMenu(part("sound"), (names) => (sound.wanted = names.split(" ").filter(Boolean)));
part("mark-seen").addEventListener("click", () =>
  desk.acknowledge([...model.alarms.keys()].filter((id) => desk.isNew(id))),
);
part("unseen").addEventListener("click", () =>
  choose(
    "alarm",
    [...model.alarms.keys()].findLast((id) => desk.isNew(id)),
  ),
);
part("unlock").addEventListener("click", () => part("token").showModal());
part("more").addEventListener("click", ({ target }) => {
  target.ariaExpanded = target.ariaExpanded !== "true";
  render();
});
addEventListener("change", render);
addEventListener("resize", render);
addEventListener("scroll", render, { capture: true });
addEventListener("keydown", ({ key }) => key === "Escape" && choose(null));
follow(onUpdate, onLost);
