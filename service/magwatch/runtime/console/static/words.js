// Numbers, times and places as an operator reads them. Text enters the page as text only.

const DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** Three digits and the unit, or null for an unknown value. Spaces in it do not break. */
export function quantity(value, unit = "") {
  if (value == null) return null;
  const magnitude = Math.abs(value);
  const extreme = magnitude >= 1e7 || (magnitude > 0 && magnitude < 1e-4);
  // A comma would be a decimal point to half of the world.
  const digits = extreme ? Number(value.toPrecision(3)).toExponential() : DIGITS.format(value);
  return `${digits.replaceAll(",", "\u202f")}\u00a0${unit}`.trim();
}

export function clock(seconds) {
  return new Date(seconds * 1000).toISOString().slice(11, 19);
}

export function duration(seconds) {
  if (seconds < 120) return quantity(Math.round(seconds), "s");
  if (seconds < 7200) return quantity(Math.round(seconds / 60), "min");
  return quantity(seconds / 3600, "h");
}

export function place(position) {
  if (!position) return null;
  const { lat, lon } = position;
  const degrees = (angle, sides) =>
    `${Math.abs(angle).toFixed(6)}°\u00a0${sides[angle < 0 ? 1 : 0]}`;
  return `${degrees(lat, "NS")} ${degrees(lon, "EW")}`;
}

export function side(across_track_m) {
  if (across_track_m == null) return null;
  return `${quantity(Math.abs(across_track_m), "m")} to ${across_track_m < 0 ? "port" : "starboard"}`;
}

export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function joined(parts) {
  return parts.filter(Boolean).join(" · ");
}

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
