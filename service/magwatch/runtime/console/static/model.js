// What the page knows: the service's updates, merged and kept within the service's own limits.

export class Model {
  /** By id: {id, label, status, columns, fixes}. */
  sensors = new Map();
  /** By id, oldest first: the alarm message, plus cpa_s and the run that sent it. */
  alarms = new Map();
  run = null;
  limits = null;

  merge(service, sensors) {
    // Alarms outlive a restart of the service: the operator may not have looked at them yet.
    if (service.run !== this.run) this.sensors.clear();
    this.run = service.run;
    this.limits = service.limits;
    for (const sensor of sensors) this.#mergeSensor(sensor);
    for (const alarm of service.alarms) {
      this.alarms.set(alarm.id, {
        ...alarm,
        cpa_s: Date.parse(alarm.cpa_time) / 1000,
        run: this.run,
      });
    }
    for (const id of [...this.alarms.keys()].slice(0, -this.limits.alarms)) this.alarms.delete(id);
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

  #mergeSensor({ id, label, status, stretches, fixes }) {
    if (!this.sensors.has(id)) this.sensors.set(id, { id, label, columns: [], fixes: [] });
    const sensor = this.sensors.get(id);
    sensor.status = status;
    for (const { columns, ...layout } of stretches) {
      for (const cells of columns) append(sensor.columns, readColumn(cells, layout));
    }
    sensor.fixes.push(...fixes.map(([lat, lon, watched]) => ({ lat, lon, watched })));
    sensor.columns.splice(0, sensor.columns.length - this.limits.columns);
    sensor.fixes.splice(0, sensor.fixes.length - this.limits.fixes);
  }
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
