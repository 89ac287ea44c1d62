// Today's lines and the plan's, coloured by how often they run, and what becomes of one stop.

// Where along its sections a line is named, the likeliest to be clear of other lines first.
const BADGE_SHARES = [0.04, 0.96, 0.5, 0.25, 0.75, 0.12, 0.88, 0.37, 0.62];
const LONGEST_BADGE = 12;
const MOST_STOPS_LISTED = 8;

const frequencyViews = mapsSideBySide("map-today", "map");
let foundStops = [];

function styleOf(line, frequencyClass) {
  if (line.mode !== "bus") return { color: "#2b2b2b", weight: 2.5, dashArray: "2 6" };
  const { colour, width } = data.frequencyClasses[frequencyClass];
  return { color: colour, weight: width };
}

function badgesOf(line, sections, share) {
  const text = line.name.length > LONGEST_BADGE ? `${line.name.slice(0, LONGEST_BADGE)}…` : line.name;
  return sections.map(([pattern, first, last, frequencyClass]) => {
    const stop = data.patterns[pattern].stops[Math.round(first + share * (last - first))];
    return { text, point: stops[stop].point, colour: styleOf(line, frequencyClass).color };
  });
}

function drawNetwork(view, network) {
  const period = Number(byId("period").value);
  const chosen = byId("line").value;
  const isBold = (line) => !chosen || line.name === chosen;
  const parts = network.lines.flatMap((line) =>
    line.sections[period].map((section) => ({ line, section })),
  );
  // The most frequent service goes on top.
  parts.sort((a, b) => isBold(a.line) - isBold(b.line) || b.section[3] - a.section[3]);
  view.clear();
  for (const { line, section } of parts) {
    const style = isBold(line) ? styleOf(line, section[3]) : { color: "#b8bfca", weight: 1.5 };
    const describe = () => element("span", `${line.name} ${line.title}: ${line.service[period]}`);
    L.polyline(pathBetween(...section), style)
      .bindTooltip(describe, { sticky: true })
      .on("click", () => chooseLine(line.name === chosen ? "" : line.name, false))
      .addTo(view.layer);
  }
  for (const stop of foundStops) view.mark(stop.point, "#1c2430");
  const bestClass = (line) => d3.min(line.sections[period], (section) => section[3]);
  const named = network.lines.filter(isBold).sort((a, b) => bestClass(a) - bestClass(b));
  view.setBadges(
    BADGE_SHARES.flatMap((share) =>
      named.flatMap((line) => badgesOf(line, line.sections[period], share)),
    ),
  );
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

/** Find the stops of a typed name: those that have just that name, or else all that contain it. */
function stopsCalled(typed) {
  const plain = (name) => name.normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();
  const wanted = plain(typed);
  if (!wanted) return [];
  const exact = stops.filter((stop) => plain(stop.name) === wanted);
  const words = wanted.split(/\s+/);
  const hasWords = (stop) => words.every((word) => plain(stop.name).includes(word));
  return exact.length ? exact : stops.filter(hasWords);
}

/** Say which lines serve a stop on the chosen day, or else how far it is to one that is served. */
function serviceAt(stop, network) {
  const day = data.periods[byId("period").value].day;
  const gapTo = (number) => metresBetween(stop.point, stops[number].point);
  const visits = network.lines.flatMap((line) =>
    line.patterns
      .filter(([, tripsByDay]) => tripsByDay[day])
      .map(([pattern, tripsByDay]) => ({ line, trips: tripsByDay[day], ...data.patterns[pattern] })),
  );
  const served = [...new Set(visits.flatMap((visit) => visit.stops))];
  if (!served.length) return "No service.";
  const nearest = served[d3.scan(served.map(gapTo))];
  if (gapTo(nearest) > data.sameStopMetres) {
    const metres = figure(10 * Math.round(gapTo(nearest) / 10));
    return `No service. The nearest stop is ${stops[nearest].name}, ${metres} m away.`;
  }
  const tripsByLine = new Map();
  for (const { line, trips } of visits.filter((visit) => visit.stops.includes(nearest))) {
    tripsByLine.set(line.name, (tripsByLine.get(line.name) ?? 0) + trips);
  }
  const describe = ([name, trips]) => `line ${name}, ${trips} ${trips === 1 ? "trip" : "trips"}`;
  const listed = [...tripsByLine].map(describe).join("; ");
  const moved = nearest === stop.number ? "" : ` These stop ${figure(gapTo(nearest), 0)} m away.`;
  return `${listed[0].toUpperCase()}${listed.slice(1)}.${moved}`;
}

function describeStops() {
  const typed = byId("stop").value;
  const matches = stopsCalled(typed);
  foundStops = matches.slice(0, MOST_STOPS_LISTED);
  const rows = foundStops.map((stop) =>
    tableRow(stop.name, ...shownNumbers().map((number) => serviceAt(stop, data.networks[number]))),
  );
  byId("stop-service").tBodies[0].replaceChildren(...rows);
  byId("stop-service").hidden = !rows.length;
  let note = "";
  if (typed.trim() && !matches.length) note = `No stop is called “${typed}”.`;
  if (matches.length > rows.length) note = `These are ${rows.length} of ${matches.length} stops. Type more of the name.`;
  byId("stop-note").textContent = note;
}

const stopNames = [...new Set(stops.map((stop) => stop.name))].sort();
byId("stop-names").append(...stopNames.map((name) => new Option(name)));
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
