// Numbers, times and places as an operator reads them. Text enters the page as text only.

const FORMATS = [1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en", { maximumSignificantDigits: digits }),
);

/** A few digits and the unit, or null for an unknown value. Spaces in it do not break. */
export function quantity(value, unit = "", significant = 3) {
  if (value == null) return null;
  const magnitude = Math.abs(value);
  const extreme = magnitude >= 1e6 || (magnitude > 0 && magnitude < 1e-4);
  // A comma would be a decimal point to half of the world.
  const digits = extreme
    ? Number(value.toPrecision(significant)).toExponential().replace("+", "")
    : FORMATS[significant - 1].format(value);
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

export function distance(metres) {
  return metres >= 999.5 ? quantity(metres / 1000, "km") : quantity(metres, "m");
}

export function degrees(angle, sides, digits = 6) {
  return `${Math.abs(angle).toFixed(digits)}°\u00a0${sides[angle < 0 ? 1 : 0]}`;
}

export function place(position) {
  return position ? `${degrees(position.lat, "NS")} ${degrees(position.lon, "EW")}` : null;
}

export function depth(below_m) {
  if (below_m == null) return null;
  return `${quantity(Math.abs(below_m), "m")} ${below_m < 0 ? "above" : "below"} the sensor`;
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

/** The content of a <dl>, from [name, value] pairs, less those without a value. */
export function definitions(pairs) {
  return pairs.flatMap(([name, value]) =>
    value === null ? [] : [element("dt", name), element("dd", value)],
  );
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
