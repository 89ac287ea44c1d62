// Today's lines and the plan's, coloured by how often they run, and what becomes of one stop.

const LONGEST_BADGE = 12;
const MOST_LINES_ON_A_BADGE = 3;
const BESIDE_METRES = 70;
// Two stops are in the same direction if their buses' headings differ by less than this.
const SAME_WAY_DEGREES = 60;
const HEADING_NAMES = ["eastbound", "northbound", "westbound", "southbound"];

const frequencyViews = mapsSideBySide("map-today", "map");
let foundStops = [];

function styleOf(line, frequencyClass) {
  if (line.mode !== "bus") return { color: "#2b2b2b", weight: 2.5, dashArray: "2 6" };
  const { colour, width } = data.frequencyClasses[frequencyClass];
  return { color: colour, weight: width };
}

const stopTree = d3.quadtree(stops, (stop) => inMetres(stop.point)[0], (stop) => inMetres(stop.point)[1]);

/** List the numbers of the stops that a badge at one stop would seem to be on. */
const stopsBeside = remembered((number) => {
  const [x, y] = inMetres(stops[number].point);
  const found = [];
  stopTree.visit((node, west, south, east, north) => {
    if (node.data && metresBetween(node.data.point, stops[number].point) <= BESIDE_METRES) found.push(node.data.number);
    return Math.max(west - x, x - east, south - y, y - north) > BESIDE_METRES;
  });
  return found;
});

/** Give the text of a badge for the lines that share a stop, with the most frequent first. */
function badgeText(names) {
  const shown = names
    .slice(0, MOST_LINES_ON_A_BADGE)
    .map((name) => (name.length > LONGEST_BADGE ? `${name.slice(0, LONGEST_BADGE)}…` : name));
  return shown.join(" · ") + (names.length > shown.length ? ` +${names.length - shown.length}` : "");
}

/**
 * List, for each line, a badge at each of its stops. The parts are in order of frequency.
 *
 * A badge names all the lines that stop there or close by, so that none is taken for another. The
 * stops that a line has to itself come first.
 */
function badgesOf(parts) {
  const badges = new Map();
  const badgesByLine = new Map(parts.map(({ line }) => [line, new Set()]));
  for (const { line, pattern, first, last, frequencyClass } of parts) {
    const colour = styleOf(line, frequencyClass).color;
    for (const number of data.patterns[pattern].stops.slice(first, last + 1)) {
      if (!badges.has(number)) badges.set(number, { point: stops[number].point, colour, names: new Set() });
      badges.get(number).names.add(line.name);
      badgesByLine.get(line).add(badges.get(number));
    }
  }
  const inOrder = [...badgesByLine.keys()].map((line) => line.name);
  for (const [number, badge] of badges) {
    const near = new Set(stopsBeside(number).flatMap((other) => [...(badges.get(other)?.names ?? [])]));
    badge.lineCount = near.size;
    badge.text = badgeText(inOrder.filter((name) => near.has(name)));
  }
  return [...badgesByLine.values()].map((own) => [...own].sort((a, b) => a.lineCount - b.lineCount));
}

function drawNetwork(view, network) {
  const period = Number(byId("period").value);
  const chosen = byId("line").value;
  const isBold = ({ line }) => !chosen || line.name === chosen;
  const parts = network.lines.flatMap((line) =>
    line.stretches[period].map(([pattern, first, last, frequencyClass, service]) => (
      { line, pattern, first, last, frequencyClass, service }
    )),
  );
  // The most frequent service goes on top.
  parts.sort((a, b) => isBold(a) - isBold(b) || b.frequencyClass - a.frequencyClass);
  view.clear();
  for (const part of parts) {
    const { line, pattern, first, last } = part;
    const style = isBold(part) ? styleOf(line, part.frequencyClass) : { color: "#b8bfca", weight: 1.5 };
    const describe = () => element("span", `${line.name} ${line.title}: ${part.service} here`);
    L.polyline(pathBetween(pattern, first, last), style)
      .bindTooltip(describe, { sticky: true })
      .on("click", () => chooseLine(line.name === chosen ? "" : line.name, false))
      .addTo(view.layer);
  }
  for (const stop of foundStops) view.mark(stop.point, "#1c2430");
  view.setBadges(badgesOf(parts.filter(isBold).reverse()));
}

function drawFrequencies() {
  shownNumbers().forEach((number, place) => drawNetwork(frequencyViews[place], data.networks[number]));
}

function chooseLine(name, zooms = true) {
  byId("line").value = name;
  drawFrequencies();
  if (!zooms) return;
  const lines = shownNumbers().flatMap((number) => data.networks[number].lines);
  const patterns = lines.filter((line) => line.name === name).flatMap((line) => line.patterns);
  const points = patterns.flatMap(([pattern]) => pathOf(pattern).points);
  frequencyViews[0].fit(points.length ? L.latLngBounds(points) : wholeNetwork);
}

function isSameWay(stop, other) {
  if (stop.heading === null) return true;
  if (other.heading === null) return false;
  const turn = Math.abs(stop.heading - other.heading);
  return Math.min(turn, 360 - turn) < SAME_WAY_DEGREES;
}

/** Give a stop's number in a network, which differs where two feeds place it a few metres apart. */
function numberIn(stop, number) {
  if (number) return new Map(data.networks[number].sameStops).get(stop.number) ?? stop.number;
  return data.networks[planNumber()].sameStops.find(([, own]) => own === stop.number)?.[0] ?? stop.number;
}

/** Say which lines serve a stop on the chosen day, or else which stop to use in its place. */
function serviceAt(stop, number) {
  const day = data.periods[byId("period").value].day;
  const patterns = data.networks[number].lines.flatMap((line) =>
    line.patterns
      .filter(([, tripsByDay]) => tripsByDay[day])
      .map(([pattern, tripsByDay]) => ({ line, trips: tripsByDay[day], ...data.patterns[pattern] })),
  );
  const linesAt = (stopNumber) => {
    const tripsByLine = new Map();
    for (const { line, trips } of patterns.filter((pattern) => pattern.stops.includes(stopNumber))) {
      tripsByLine.set(line.name, (tripsByLine.get(line.name) ?? 0) + trips);
    }
    return [...tripsByLine].map(([name, trips]) => `line ${name}, ${trips} ${trips === 1 ? "trip" : "trips"}`).join("; ");
  };
  const listed = linesAt(numberIn(stop, number));
  if (listed) return `${listed[0].toUpperCase()}${listed.slice(1)}.`;
  const served = [...new Set(patterns.flatMap((pattern) => pattern.stops))].map((own) => stops[own]);
  const nearest = nearestStop(stop.point, served.filter((other) => isSameWay(stop, other)));
  if (!nearest) return "No service.";
  const metres = figure(10 * Math.round(metresBetween(stop.point, nearest.point) / 10));
  const way = stop.heading === null ? "" : " in the same direction";
  return `No service. The nearest stop${way} is ${nearest.name}, ${metres} m away, with ${linesAt(nearest.number)}.`;
}

function stopRow(stop) {
  const way = stop.heading === null ? "" : `, ${HEADING_NAMES[(Math.round(stop.heading / 90) + 4) % 4]}`;
  const detail = element("span", `Stop ${stop.codes[0]}${way}`);
  detail.className = "note";
  const row = tableRow(stop.name, ...shownNumbers().map((number) => serviceAt(stop, number)));
  row.cells[0].append(detail);
  return row;
}

function chooseStop(stop) {
  byId("stop").value = stop.place;
  byId("stop").dispatchEvent(new Event("change"));
}

function describeStops() {
  const typed = byId("stop").value;
  // A stop that a feed has moved by a few metres is listed once.
  const matches = stopsCalled(typed).filter((stop) => numberIn(stop, 0) === stop.number);
  foundStops = matches.slice(0, MOST_STOPS_LISTED);
  byId("stop-service").tBodies[0].replaceChildren(...foundStops.map(stopRow));
  byId("stop-service").hidden = !foundStops.length;
  const isCut = matches.length > foundStops.length;
  byId("stop-note").textContent = isCut ? `These are ${foundStops.length} of ${matches.length} stops. Type more of the name.` : "";
  if (typed.trim() && !matches.length) offerStopsLike("stop", chooseStop);
}

byId("line").addEventListener("change", ({ target }) => chooseLine(target.value));
whenChanged(["period", "stop"], () => {
  describeStops();
  drawFrequencies();
});
byId("stop").addEventListener("change", () => {
  const points = foundStops.map((stop) => stop.point);
  frequencyViews[0].fit(points.length ? L.latLngBounds(points) : wholeNetwork);
});
for (const button of document.querySelectorAll("button[data-line]")) {
  button.addEventListener("click", () => {
    chooseLine(button.dataset.line);
    byId("frequency").scrollIntoView();
    byId("line").focus({ preventScroll: true });
  });
}
drawFrequencies();
