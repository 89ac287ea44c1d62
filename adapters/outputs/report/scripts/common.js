// What every part of a page uses. The scripts are joined into one module, with this one first.

const byId = (id) => document.getElementById(id);
const BLUE = "#2166ac";
const RED = "#b2182b";
const GREY = "#5b6675";
const DEGREES_PER_UNIT = 1e-5;

/** Read a block of the page's data, which is JSON, compressed with gzip and written in base64. */
async function unpack(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

/** Turn a flat list of steps north and east into [latitude, longitude] pairs. */
function decodePoints(steps) {
  const points = [];
  let north = 0;
  let east = 0;
  for (let place = 0; place < steps.length; place += 2) {
    north += steps[place];
    east += steps[place + 1];
    points.push([north * DEGREES_PER_UNIT, east * DEGREES_PER_UNIT]);
  }
  return points;
}

/** Make an element. Strings go in as text, so a name is never read as markup. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Make a table's row, whose first cell heads it. */
function tableRow(heading, ...cells) {
  const head = element("th", heading);
  head.scope = "row";
  return element("tr", head, ...cells.map((cell) => element("td", cell)));
}

function figure(value, digits = 1) {
  return value == null ? "" : value.toLocaleString("en", { maximumFractionDigits: digits });
}

/** Write an estimate to three figures. */
function roughly(count) {
  return figure(Number(count.toPrecision(3)), 0);
}

function clock(minutes) {
  const parts = [Math.floor(minutes / 60) % 24, Math.floor(minutes) % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

/** Remember what a function gives for each key. */
function remembered(make) {
  const known = new Map();
  return (key) => {
    if (!known.has(key)) known.set(key, make(key));
    return known.get(key);
  };
}

const data = await unpack("map-data");
const stops = decodePoints(data.stops.points).map((point, number) => ({
  number,
  point,
  name: data.stops.names[number],
  // The name without its side of the street.
  place: data.stops.places[number],
  codes: data.stops.codes[number],
  // In degrees from east towards north, or null where buses pass in several directions.
  heading: data.stops.headings[number],
}));

/** Give a point's metres east and north, which are true enough across one city. */
function inMetres([latitude, longitude]) {
  return [longitude * data.metresPerDegree[0], latitude * data.metresPerDegree[1]];
}

function metresBetween(one, other) {
  const east = (one[1] - other[1]) * data.metresPerDegree[0];
  const north = (one[0] - other[0]) * data.metresPerDegree[1];
  return Math.hypot(east, north);
}

/** Find, among some stops, the one that is nearest to a point. */
function nearestStop(point, among = stops) {
  return among[d3.scan(among.map((stop) => metresBetween(stop.point, point)))];
}

/** Give the number of the network that is set beside today's. A comparison has several. */
function planNumber() {
  return Number(byId("scenario")?.value ?? data.networks.length - 1);
}

/** Give today's number, if there is a network today, and then the plan's. */
function shownNumbers() {
  return data.hasToday ? [0, planNumber()] : [planNumber()];
}

/** Call a function whenever one of some controls changes, or the scenario does. */
function whenChanged(ids, update) {
  for (const id of [...ids, "scenario"]) byId(id)?.addEventListener("change", update);
}

/** Show the tables that go with the choices: `data-when="period=2"` shows with period 2. */
function showChosenTables() {
  for (const part of document.querySelectorAll("[data-when]")) {
    const conditions = part.dataset.when.split(" ").map((condition) => condition.split("="));
    part.hidden = conditions.some(([id, value]) => byId(id) && byId(id).value !== value);
  }
}

document.addEventListener("change", showChosenTables);
showChosenTables();
