// The top of the page and its title: how things stand, worst first.

import { stateOf } from "./sensor-panel.js";
import { capitalised, duration, element, joined, setText } from "./words.js";

const WORST_FIRST = ["unknown", "stale", "degraded", "starting", "warming", "watching"];

const part = (id) => document.getElementById(id);

export function renderHeader(model, { lost, heardAt_ms }, desk, sound) {
  if (!lost && !model.run) return;
  document.body.dataset.link = lost ? "lost" : "live";
  const silence = duration((Date.now() - heardAt_ms) / 1000);
  const warning = `Service lost: ${lost}. Nothing here has been live for ${silence}. Reconnecting…`;
  setText(part("lost"), lost ? warning : "");

  const troubles = lost ? [] : model.troubles;
  const lines = [...troubles, desk.failure].filter(Boolean).map(capitalised);
  if (part("troubles").textContent !== lines.join("")) {
    part("troubles").replaceChildren(...lines.map((line) => element("li", line)));
  }

  const groups = WORST_FIRST.map((state) => ({
    state,
    sensors: [...model.sensors.values()].filter((sensor) => stateOf(sensor, lost) === state),
  })).filter(({ sensors }) => sensors.length);
  const phrases = groups.map(
    ({ state, sensors }) =>
      `${capitalised(state)}: ${sensors.length === 1 ? sensors[0].label : `${sensors.length} sensors`}`,
  );
  const summary = lost
    ? "Service lost"
    : joined([troubles.length && "Service in trouble", ...phrases]);
  part("summary").dataset.state = troubles.length ? "trouble" : (groups[0]?.state ?? "unknown");
  setText(part("summary"), summary);

  const unseen = [...model.alarms.keys()].filter((id) => desk.isNew(id)).length;
  const news = unseen ? `${unseen} new alarm${unseen === 1 ? "" : "s"}` : "";
  setText(part("unseen"), news);
  part("unseen").hidden = part("mark-seen").disabled = !unseen;
  setText(part("mark-seen"), desk.hindrance ? "Mark all seen" : "Acknowledge all");
  part("unlock").hidden = !desk.locked;
  part("read-only").hidden = desk.locked || !desk.hindrance;
  part("read-only").title = desk.hindrance;
  part("allow-sound").hidden = !sound.blocked;
  document.title = joined([news, summary, "magwatch"]);
}
