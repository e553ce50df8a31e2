// Two sounds that cannot be confused: quick and rising for an alarm, slow and falling for a sensor
// that has gone stale or a service that is lost.

const TUNES = {
  alarm: { hertz: [880, 1175, 1568], note_s: 0.13, wave: "square", volume: 0.15 },
  stale: { hertz: [440, 311], note_s: 0.5, wave: "sawtooth", volume: 0.25 },
};
const REMINDER_MS = 60_000;

export class Sound {
  /** The names of the tunes that are not muted. */
  wanted = [];
  #audio;
  #alarmIds = null;
  #blindIds = [];
  #reminded_ms = 0;

  /** A browser allows sound only after a touch or a key, unless it has been told otherwise. */
  constructor(onChange) {
    this.#audio = Object.assign(new AudioContext(), { onstatechange: onChange });
    for (const gesture of ["click", "keydown"])
      addEventListener(gesture, () => this.#audio.resume());
  }

  get blocked() {
    return this.wanted.length > 0 && this.#audio.state !== "running";
  }

  /** What was there when the page opened is not news. */
  follow(model, { lost }) {
    if (!model.run) return;
    const ids = [...model.alarms.keys()];
    const isNews = (id) => !this.#alarmIds.has(id) && !model.acknowledged.has(id);
    if (this.#alarmIds && ids.some(isNews)) this.#play("alarm");
    this.#alarmIds = new Set(ids);

    const stale = [...model.sensors.values()].filter(({ status }) => status?.state === "stale");
    const blindIds = lost ? [null] : stale.map(({ id }) => id);
    const overdue = blindIds.length && Date.now() - this.#reminded_ms > REMINDER_MS;
    if (overdue || blindIds.some((id) => !this.#blindIds.includes(id))) {
      this.#reminded_ms = Date.now();
      this.#play("stale");
    }
    this.#blindIds = blindIds;
  }

  #play(name) {
    if (this.blocked || !this.wanted.includes(name)) return;
    const { hertz, note_s, wave, volume } = TUNES[name];
    hertz.forEach((frequency, i) => {
      const start_s = this.#audio.currentTime + i * note_s;
      const tone = new OscillatorNode(this.#audio, { type: wave, frequency });
      const envelope = new GainNode(this.#audio, { gain: volume });
      envelope.gain.setTargetAtTime(0, start_s + 0.7 * note_s, note_s / 15);
      tone.connect(envelope).connect(this.#audio.destination);
      tone.start(start_s);
      tone.stop(start_s + note_s);
    });
  }
}
