// Joins the link to the service, the model and the views.

import { AlarmDetail } from "./alarm-detail.js";
import { AlarmList } from "./alarm-list.js";
import { follow } from "./link.js";
import { Model } from "./model.js";
import { SensorPanel, stateOf } from "./sensor-panel.js";
import { Track } from "./track.js";
import { capitalised, duration, joined, setText } from "./words.js";

const WORST_FIRST = ["unknown", "stale", "degraded", "starting", "warming", "watching"];

const part = (id) => document.getElementById(id);
const model = new Model();
const display = { lost: null, zoom: 1, chosenId: null, seenIds: new Set() };
const views = [
  new AlarmList(part("alarms"), choose),
  new AlarmDetail(part("detail"), () => choose(null)),
  new Track(part("track"), choose),
];
let panels = [];
let heardAt_ms = Date.now();
let frameRequested = false;

function onUpdate(service, sensors) {
  const restarted = service.run !== model.run;
  model.merge(service, sensors);
  if (restarted) {
    panels = [...model.sensors.values()].map((sensor) => new SensorPanel(sensor));
    part("sensors").replaceChildren(...panels.map((panel) => panel.root));
  }
  for (const id of display.seenIds) if (!model.alarms.has(id)) display.seenIds.delete(id);
  heardAt_ms = Date.now();
  display.lost = null;
  render();
}

function onLost(cause) {
  display.lost = cause;
  render();
}

function choose(alarmId) {
  display.chosenId = alarmId;
  display.seenIds.add(alarmId);
  render();
}

function markAllSeen() {
  display.seenIds = new Set(model.alarms.keys());
  render();
}

// A hidden tab gets no frames, and so draws nothing; its title still tells the state.
function render() {
  renderHeader();
  if (frameRequested) return;
  frameRequested = true;
  requestAnimationFrame(() => {
    frameRequested = false;
    for (const view of [...views, ...panels]) view.render(model, display);
  });
}

function renderHeader() {
  const { lost } = display;
  if (!lost && !model.run) return;
  document.body.dataset.link = lost ? "lost" : "live";
  const silence = duration((Date.now() - heardAt_ms) / 1000);
  const warning = `Service lost: ${lost}. Nothing here has been live for ${silence}. Reconnecting…`;
  setText(part("lost"), lost ? warning : "");

  const groups = WORST_FIRST.map((state) => ({
    state,
    sensors: [...model.sensors.values()].filter((sensor) => stateOf(sensor, lost) === state),
  })).filter(({ sensors }) => sensors.length);
  const phrases = groups.map(
    ({ state, sensors }) =>
      `${capitalised(state)}: ${sensors.length === 1 ? sensors[0].label : `${sensors.length} sensors`}`,
  );
  const summary = lost ? "Service lost" : joined(phrases);
  part("summary").dataset.state = groups[0]?.state ?? "unknown";
  setText(part("summary"), summary);

  const unseen = [...model.alarms.keys()].filter((id) => !display.seenIds.has(id)).length;
  const news = unseen ? `${unseen} new alarm${unseen === 1 ? "" : "s"}` : "";
  setText(part("unseen"), news);
  part("unseen").hidden = part("mark-seen").disabled = !unseen;
  document.title = joined([news, summary, "magwatch"]);
}

/** Applies a menu now and at each change, and remembers the choice on this device. */
function bindMenu(id, apply) {
  const menu = part(id);
  const stored = withStorage((storage) => storage.getItem(`magwatch.${id}`));
  if ([...menu.options].some((option) => option.value === stored)) menu.value = stored;
  apply(menu.value);
  menu.addEventListener("change", () => {
    withStorage((storage) => storage.setItem(`magwatch.${id}`, menu.value));
    apply(menu.value);
    render();
  });
}

// A kiosk browser may forbid storage; the console must work without it.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

bindMenu("theme", (theme) => (document.documentElement.dataset.theme = theme));
bindMenu("zoom", (zoom) => (display.zoom = Number(zoom)));
part("mark-seen").addEventListener("click", markAllSeen);
addEventListener("resize", render);
addEventListener("scroll", render, { capture: true });
addEventListener("keydown", ({ key }) => key === "Escape" && choose(null));
follow(onUpdate, onLost);
