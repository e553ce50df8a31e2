// What the page knows: the service's updates, merged and kept within the service's own limits.

import { boxAround, metresPerUnit, project } from "./geodesy.js";

const [START, WATCHED] = [0, 2];

export class Model {
  /** By id: {id, label, status, columns, fixes, legs, ...}. */
  sensors = new Map();
  /** By id, oldest first: the alarm message, plus cpa_s, its place and the run that sent it. */
  alarms = new Map();
  acknowledged = new Set();
  /** By id: the contact message, plus its names and its place on the chart. */
  contacts = new Map();
  /** Changes whenever the contacts do. */
  contactsEdition = 0;
  contactsDropped = 0;
  troubles = [];
  terms = {};
  run = null;
  limits = null;
  levels_nt = [];
  #successors = new Map();
  #contactIdOfAlarm = new Map();

  merge(service, sensors) {
    // Alarms outlive a restart of the service: the operator may not have looked at them yet.
    if (service.run !== this.run) {
      for (const map of [this.sensors, this.contacts, this.#successors]) map.clear();
      this.contactsEdition++;
    }
    const { run, limits, levels_nt, troubles, terms, contacts_dropped: contactsDropped } = service;
    Object.assign(this, { run, limits, levels_nt, troubles, terms, contactsDropped });
    for (const sensor of sensors) this.#mergeSensor(sensor);
    this.#mergeAlarms(service);
    if (service.contacts.length) this.#mergeContacts(service.contacts);
  }

  /** The alarm or contact of a choice, or null. A contact that was merged leads to the other. */
  find(chosen) {
    if (chosen?.kind !== "contact") return this.alarms.get(chosen?.id) ?? null;
    let { id } = chosen;
    for (let hops = this.#successors.size; hops && this.#successors.has(id); hops--) {
      id = this.#successors.get(id);
    }
    return this.contacts.get(id) ?? null;
  }

  contactOf(alarmId) {
    return this.contacts.get(this.#contactIdOfAlarm.get(alarmId));
  }

  markedPoints() {
    return [...this.alarms.values(), ...this.contacts.values()].flatMap(({ point }) => point ?? []);
  }

  hasPlaces() {
    const placed = ({ fixes, legs }) => fixes.length || legs.length;
    return [...this.sensors.values()].some(placed) || this.markedPoints().length > 0;
  }

  labelOf(sensorId) {
    return this.sensors.get(sensorId)?.label ?? sensorId;
  }

  alarmsOf(sensorId) {
    return [...this.alarms.values()].filter((alarm) => alarm.sensor === sensorId);
  }

  /** Whether the pass is still going on. One that a restart cut short never gets its final. */
  isOpen(alarm) {
    return alarm.state === "raised" && alarm.run === this.run;
  }

  #mergeAlarms({ alarms, acknowledged }) {
    for (const alarm of alarms) {
      const position = alarm.target_position ?? alarm.sensor_position;
      const cpa_s = Date.parse(alarm.cpa_time) / 1000;
      const point = position && project(position);
      this.alarms.set(alarm.id, { ...alarm, cpa_s, position, point, run: this.run });
      if (alarm.verdict === "rejected") this.alarms.delete(alarm.id);
    }
    keepNewest(this.alarms, this.limits.alarms);
    const ids = [...this.acknowledged, ...acknowledged];
    this.acknowledged = new Set(ids.filter((id) => this.alarms.has(id)));
  }

  #mergeContacts(contacts) {
    for (const contact of contacts) {
      const { id, number, label, merged_into } = contact;
      this.contacts.delete(id);
      if (merged_into) {
        this.#successors.set(id, merged_into);
        continue;
      }
      this.contacts.set(id, {
        ...contact,
        name: `C${number}`,
        title: label ? `C${number} ${label}` : `C${number}`,
        passes: contact.alarms.length,
        point: project(contact.position),
        path: contact.path?.map(project),
      });
    }
    for (const map of [this.contacts, this.#successors]) keepNewest(map, this.limits.contacts);
    this.#contactIdOfAlarm = new Map(
      [...this.contacts.values()].flatMap(({ id, alarms }) => alarms.map((alarm) => [alarm, id])),
    );
    this.contactsEdition++;
  }

  #mergeSensor({ id, label, status, target_moment_am2, stretches, fixes, fixes_ahead, legs }) {
    if (!this.sensors.has(id)) {
      this.sensors.set(id, { id, label, columns: [], fixes: [], legs: [], box: null, trimmed: 0 });
    }
    const sensor = this.sensors.get(id);
    Object.assign(sensor, { status, target_moment_am2, fixesAhead: fixes_ahead });
    for (const { columns, ...layout } of stretches) {
      for (const cells of columns) append(sensor.columns, readColumn(cells, layout));
    }
    sensor.fixes.push(...fixes.map(([lat, lon]) => project({ lat, lon })));
    sensor.columns.splice(0, sensor.columns.length - this.limits.columns);
    sensor.fixes.splice(0, sensor.fixes.length - this.limits.fixes);
    if (legs.length) extendTrack(sensor, legs.map(readLeg), this.limits.legs);
  }
}

function keepNewest(map, count) {
  for (const id of [...map.keys()].slice(0, -count)) map.delete(id);
}

function readLeg([lat, lon, pen, level, port_m, starboard_m]) {
  const [port, starboard] = [port_m, starboard_m].map((edge_m) => edge_m / metresPerUnit(lat));
  const { x, y } = project({ lat, lon });
  return { x, y, joined: pen !== START, watched: pen === WATCHED, level, port, starboard };
}

// Trimming means painting the ground again, so it is done a tenth at a time.
function extendTrack(sensor, legs, limit) {
  for (const leg of legs) sensor.legs.push(leg);
  sensor.box = boxAround(legs, sensor.box);
  if (sensor.legs.length <= 1.1 * limit) return;
  sensor.trimmed += sensor.legs.splice(0, sensor.legs.length - limit).length;
  sensor.box = boxAround(sensor.legs);
}

function readColumn([start_s, end_s, statistic, threshold, ...cells], layout) {
  const count = layout.channels.length;
  const [low, high] = [cells.slice(0, count), cells.slice(count, 2 * count)];
  return { start_s, end_s, statistic, threshold, low, high, bank: cells.slice(2 * count), layout };
}

// A column reaches back to the one before it, unless there is a gap in the data between them.
function append(columns, column) {
  if (column.start_s < columns.at(-1)?.end_s) columns.length = 0; // The clock stepped back.
  const previous = columns.at(-1);
  const { column_s, delay_s } = column.layout;
  const gap_s = delay_s.length ? Math.max(2 * column_s, Math.min(...delay_s) / 2) : 10 * column_s;
  column.joined = column.start_s - previous?.end_s <= gap_s;
  if (column.joined) column.start_s = previous.end_s;
  columns.push(column);
}
