// A rider's own place and trip: where one can get to, and how, today and under the plan.

const BANDS = [[60, "#cfe1f2"], [45, "#8fc1e0"], [30, "#4a97c9"], [15, "#15599e"]];
// Times are worked out a little beyond the last band, so that its edge is smooth.
const FURTHEST_MINUTES = 68;
// A cell that has no street is filled in from those round it, if there are so many.
const LEAST_NEIGHBOURS = 5;

const tripViews = mapsSideBySide("map-trip-today", "map-trip");
const ends = { from: null, to: null };
// This is the larger part of the data, so it is read once the page has been drawn.
const routingReady = new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)))
  .then(() => unpack("routing-data"))
  .then(prepareRouting);

function prepareRouting(routing) {
  const walker = new Walker(routing.footways);
  const place = (point) => walker.place(point);
  return {
    ...routing,
    walker,
    routerOf: remembered((number) => new Router(routing.networks[number], routing)),
    stopPlaces: stops.map((stop) => place(stop.point)),
    // The evaluation's sample points, which hold the opportunities, and then the grid's cells.
    destinations: decodePoints(routing.destinations).map(place),
    egress: walkLists(routing.egress),
  };
}

/** Give the chosen time on the timetable's clock, and the span of departure times nearest to it. */
function chosenTime(routing) {
  const day = Number(byId("trip-day")?.value ?? 0);
  const spans = routing.spans.filter((span) => span.day === day);
  const [hours, minutes] = (byId("trip-time").value || byId("trip-time").defaultValue).split(":");
  let time = day * routing.daySeconds + 3600 * hours + 60 * minutes;
  const gapAt = (when, span) => Math.max(span.start - when, when - span.end + 1, 0);
  const gapToDay = (when) => d3.min(spans, (span) => gapAt(when, span));
  // The small hours belong to the service day before.
  if (gapToDay(time + 24 * 3600) < gapToDay(time)) time += 24 * 3600;
  return { time, span: spans[d3.scan(spans.map((span) => gapAt(time, span)))] };
}

/** Draw contours through the cells' minutes. */
function drawBands(view, minutes) {
  const reached = d3.range(minutes.length).filter((cell) => minutes[cell] < FURTHEST_MINUTES);
  if (!reached.length) return;
  const [left, right] = d3.extent(reached, (cell) => columns[cell]);
  const [bottom, top] = d3.extent(reached, (cell) => rows[cell]);
  const width = right - left + 3;
  const height = top - bottom + 3;
  const known = new Float64Array(width * height).fill(NaN);
  minutes.forEach((own, cell) => {
    const across = columns[cell] - left + 1;
    const up = rows[cell] - bottom + 1;
    if (across >= 0 && across < width && up >= 0 && up < height) known[up * width + across] = own;
  });
  const around = [-width - 1, -width, 1 - width, -1, 1, width - 1, width, width + 1];
  const filled = known.map((own, place) => {
    if (!Number.isNaN(own)) return own;
    const neighbours = around.map((step) => known[place + step]).filter(Number.isFinite);
    return neighbours.length >= LEAST_NEIGHBOURS ? d3.mean(neighbours) : FURTHEST_MINUTES;
  });
  // A contour holds the values above its level, so the minutes go in as negative numbers.
  const negative = filled.map((own) => -own);
  for (const [band, fillColor] of BANDS) {
    const { coordinates } = d3.contours().size([width, height]).contour(negative, -band);
    const toPoint = ([across, up]) => cornerOf(left - 1 + across, bottom - 1 + up);
    const polygons = coordinates.map((rings) => rings.map((ring) => ring.map(toPoint)));
    L.polygon(polygons, { stroke: false, fillColor, fillOpacity: 0.7, interactive: false }).addTo(view.layer);
  }
}

/** Give the seconds to every destination, in rising order over the span's departure times. */
function secondsFromStart(routing, number, span) {
  const { toStops, onFoot, routed } = ends.from;
  const key = `${number} ${span.start}`;
  routed[key] ??= routing
    .routerOf(number)
    .secondsInSpan(span, toStops, routing.egress, onFoot, 60 * FURTHEST_MINUTES)
    .map((seconds) => seconds.sort());
  return routed[key];
}

const medianOf = (sorted) => sorted[sorted.length >> 1];

function showReach(routing, span) {
  const { opportunities } = routing;
  const counts = shownNumbers().map((number, place) => {
    const seconds = secondsFromStart(routing, number, span);
    const medianMinutes = (own) => medianOf(own) / 60;
    if (!ends.to) drawBands(tripViews[place], seconds.slice(opportunities.length).map(medianMinutes));
    const shareWithin = (point, limit) => d3.bisectRight(seconds[point], 60 * limit) / span.leaving.length;
    return routing.reachMinutes.map((limit) =>
      d3.sum(opportunities, (count, point) => count * shareWithin(point, limit)),
    );
  });
  const rowOf = (limit, place) => tableRow(`${limit} min`, ...counts.map((own) => roughly(own[place])));
  byId("reach").tBodies[0].replaceChildren(...routing.reachMinutes.map(rowOf));
  byId("reach-span").textContent = span.name;
}

const wholeMinutes = (seconds) => `${Math.max(Math.round(seconds / 60), 1)} min`;

/** Put a leg in words. A transfer's time is told with the ride that follows it. */
function describeLeg(leg) {
  const to = leg.to === null ? "where you are going" : stops[leg.to].name;
  if (leg.isTransfer) return leg.to === leg.before.to ? "" : `Walk to ${to}.`;
  if (!leg.timing) return leg.seconds ? `Walk ${wholeMinutes(leg.seconds)} to ${to}.` : "";
  const waitSeconds = leg.starts - leg.before.ends;
  let board = waitSeconds >= 30 ? `Wait ${wholeMinutes(waitSeconds)}, and take` : "Take";
  if (leg.before.isTransfer) board = `With ${wholeMinutes(waitSeconds + leg.before.seconds)} to change, take`;
  const ride = `Ride ${wholeMinutes(leg.ends - leg.starts)}, and get off at ${to}`;
  return `${board} line ${leg.timing.line} (“${leg.timing.headsign}”) at ${clock(leg.starts / 60)}. ${ride}.`;
}

function drawJourney(view, legs) {
  const badges = [];
  let from = ends.from.point;
  for (const leg of legs) {
    const to = leg.to === null ? ends.to.point : stops[leg.to].point;
    if (leg.timing) {
      const path = pathBetween(leg.timing.pattern, leg.first, leg.last);
      const colour = badges.length % 2 ? "#d95f02" : BLUE;
      L.polyline(path, { color: colour, weight: 5, interactive: false }).addTo(view.layer);
      const middle = stops[leg.timing.stops[(leg.first + leg.last) >> 1]];
      badges.push([{ text: leg.timing.line, point: middle.point, colour }]);
    } else {
      const style = { color: "#1c2430", weight: 3, dashArray: "1 6", interactive: false };
      L.polyline([from, to], style).addTo(view.layer);
    }
    from = to;
  }
  view.setBadges(badges);
}

function showJourneys(routing, time, span) {
  const { from, to } = ends;
  const arrivesBy = byId("trip-mode").value === "arrive";
  const onFoot = routing.walker.secondsBetween(from.place, [to.place]);
  const near = d3.range(stops.length).filter((stop) => to.toStops[stop] < NEVER);
  const egress = walkLists({ counts: [near.length], ends: near, seconds: near.map((stop) => to.toStops[stop]) });
  const columns = shownNumbers().map((number, place) => {
    const router = routing.routerOf(number);
    const legs = router[arrivesBy ? "journeyBy" : "journey"](from.toStops, to.toStops, onFoot[0], time);
    const [inSpan] = router.secondsInSpan(span, from.toStops, egress, onFoot, routing.longestSeconds);
    const longest = wholeMinutes(routing.longestSeconds);
    // A mean would count a start after the last bus as a trip of two hours.
    const usualSeconds = medianOf(inSpan.sort());
    const usual = usualSeconds >= routing.longestSeconds ? `Over ${longest}` : wholeMinutes(usualSeconds);
    if (!legs) return [`Over ${longest}`, "–", "–", "No trip was found.", usual];
    drawJourney(tripViews[place], legs);
    const steps = legs.map(describeLeg).filter(Boolean);
    const { ends: arrives, walked } = legs.at(-1);
    const leaving = legs[0].before.ends;
    const start = arrivesBy ? `leaving at ${clock(leaving / 60)} and ` : "";
    return [
      `${wholeMinutes(arrives - leaving)}, ${start}arriving at ${clock(Math.round(arrives / 60))}`,
      String(Math.max(legs.filter((leg) => leg.timing).length - 1, 0)),
      wholeMinutes(walked),
      element("ol", ...steps.map((step) => element("li", step))),
      usual,
    ];
  });
  const asked = `${arrivesBy ? "Arriving by" : "Setting out at"} ${clock(time / 60)}`;
  const headings = [asked, "Transfers", "Walking", "The way", `Typically, ${span.name}`];
  const rowOf = (heading, place) => tableRow(heading, ...columns.map((column) => column[place]));
  byId("journeys").tBodies[0].replaceChildren(...headings.map(rowOf));
}

async function showTrip() {
  const routing = await routingReady;
  const { time, span } = chosenTime(routing);
  for (const end of Object.values(ends).filter((one) => one && !one.place)) {
    end.place = routing.walker.place(end.point);
    end.toStops = routing.walker.secondsBetween(end.place, routing.stopPlaces);
    end.onFoot = routing.walker.secondsBetween(end.place, routing.destinations);
  }
  for (const view of tripViews) view.clear();
  if (ends.from) showReach(routing, span);
  if (ends.from && ends.to) showJourneys(routing, time, span);
  for (const view of tripViews) {
    if (ends.from) view.mark(ends.from.point, "#1c2430");
    if (ends.to) view.mark(ends.to.point, RED);
    view.drawLabels();
  }
  byId("reach").hidden = !ends.from;
  byId("band-key").hidden = !ends.from || Boolean(ends.to);
  byId("journeys").hidden = !(ends.from && ends.to);
}

function setEnd(name, point) {
  ends[name] = point && { point, routed: {} };
  byId(ends.from ? "click-sets-to" : "click-sets-from").checked = true;
  return showTrip();
}

function setEndOnMap(point) {
  const name = byId("click-sets-from").checked ? "from" : "to";
  byId(`trip-${name}`).value = `Near ${nearestStop(point).place}`;
  byId(`trip-${name}-note`).replaceChildren();
  setEnd(name, point);
}

/** Set an end from what was typed. If that may be several places, ask which. */
function setEndByName(name) {
  const id = `trip-${name}`;
  const choose = (stop) => {
    byId(id).value = stop.place;
    setEnd(name, stop.point);
  };
  const places = onePerPlace(stopsCalled(byId(id).value));
  offerPlaces(id, places.length > 1 ? "Which stop do you mean?" : "", places, choose);
  if (!places.length && byId(id).value.trim()) offerStopsLike(id, choose);
  if (places.length === 1) choose(places[0]);
  else setEnd(name, null);
}

for (const view of tripViews) view.whenPicked(setEndOnMap);
for (const name of ["from", "to"]) byId(`trip-${name}`).addEventListener("change", () => setEndByName(name));
byId("trip-clear").addEventListener("click", () => {
  ends.to = null;
  for (const id of ["trip-from", "trip-to"]) {
    byId(id).value = "";
    byId(`${id}-note`).replaceChildren();
  }
  setEnd("from", null);
});
for (const [minutes, colour] of [...BANDS].reverse()) {
  const swatch = element("span");
  swatch.className = "swatch";
  swatch.style.background = colour;
  byId("band-key").append(element("li", swatch, `Within ${minutes} minutes`));
}
whenChanged(["trip-day", "trip-mode", "trip-time"], showTrip);
routingReady.then(() => (document.body.dataset.routing = "ready"));
