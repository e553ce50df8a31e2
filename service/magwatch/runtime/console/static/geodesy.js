// The Mercator projection of WGS 84, as on a nautical chart: north is up, circles stay circles, and
// a straight line is a constant bearing (Snyder, Map Projections: A Working Manual, chapter 7).

const RADIUS_M = 6378137;
const ECCENTRICITY = 0.0818191908426;
const RADIAN = Math.PI / 180;
const FARTHEST_LAT = 89.99;

// Eastings count from the first place seen, so that the 180° meridian is no edge.
let originLon = null;

const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);
/** What the ellipsoid takes from the sphere's isometric latitude. */
const correction = (phi) => ECCENTRICITY * Math.atanh(ECCENTRICITY * Math.sin(phi));

/** {x, y} east and north, in units that are metres at the equator. */
export function project({ lat, lon }) {
  originLon ??= lon;
  const phi = RADIAN * Math.min(Math.max(lat, -FARTHEST_LAT), FARTHEST_LAT);
  return {
    x: RADIUS_M * RADIAN * wrapped(lon - originLon),
    y: RADIUS_M * (Math.atanh(Math.sin(phi)) - correction(phi)),
  };
}

export function unproject({ x, y }) {
  let phi = 0;
  for (let i = 0; i < 6; i++) phi = Math.asin(Math.tanh(y / RADIUS_M + correction(phi)));
  return { lat: phi / RADIAN, lon: wrapped(x / RADIUS_M / RADIAN + (originLon ?? 0)) };
}

export function metresPerUnit(lat) {
  return Math.cos(lat * RADIAN) / Math.sqrt(1 - (ECCENTRICITY * Math.sin(lat * RADIAN)) ** 2);
}

/** Along the rhumb line; the bearing is in degrees from true north. */
export function rangeAndBearing(from, to) {
  const [a, b] = [project(from), project(to)];
  return {
    range_m: Math.hypot(b.x - a.x, b.y - a.y) * metresPerUnit((from.lat + to.lat) / 2),
    bearing: (Math.atan2(b.x - a.x, b.y - a.y) / RADIAN + 360) % 360,
  };
}

/** The box {left, right, bottom, top} grown to hold the points. */
export function boxAround(points, box = null) {
  for (const { x, y } of points) {
    box = {
      left: Math.min(box?.left ?? x, x),
      right: Math.max(box?.right ?? x, x),
      bottom: Math.min(box?.bottom ?? y, y),
      top: Math.max(box?.top ?? y, y),
    };
  }
  return box;
}
