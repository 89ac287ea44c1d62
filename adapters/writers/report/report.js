"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const BLUE = "#2166ac", RED = "#b2182b";
const figure = (value) => (value == null ? "" : value.toLocaleString("en", { maximumFractionDigits: 1 }));

// Leaflet reads a string as HTML, so names go in as text nodes.
function text(content) {
  const span = document.createElement("span");
  span.textContent = content;
  return span;
}

const unchanged = new Set(data.unchanged);
const everyLine = [...data.plan, ...data.today];
const changing = everyLine.filter((line) => !unchanged.has(line.name));
const boundsOf = (lines) => L.latLngBounds(lines.flatMap((line) => line.runs.flatMap((run) => run.points)));
const everything = boundsOf(changing.length ? changing : everyLine);

function makeView(id, lines) {
  const map = L.map(id, { preferCanvas: true, zoomSnap: 0.25, zoomAnimation: false, scrollWheelZoom: false });
  map.attributionControl.setPrefix(false);
  if (data.attribution) map.attributionControl.addAttribution(data.attribution);
  L.control.scale({ imperial: false }).addTo(map);
  map.fitBounds(everything, { padding: [12, 12] });
  // The wheel scrolls the page until a map is clicked.
  map.once("focus", () => map.scrollWheelZoom.enable());
  const ground = L.polyline(data.ground, { color: "#dadada", weight: 1, interactive: false }).addTo(map);
  return { map, ground, lines, layer: L.layerGroup().addTo(map) };
}

const views = [makeView("map", data.plan), ...(byId("map-today") ? [makeView("map-today", data.today)] : [])];
const { map } = views[0];
let following = false;
for (const { map: leader } of views) {
  leader.on("move", () => {
    if (following) return;
    following = true;
    for (const view of views) if (view.map !== leader) view.map.setView(leader.getCenter(), leader.getZoom(), { animate: false });
    following = false;
  });
}

function chart(parent, { title, xLabel, yLabel, series, values, width, xValue, fromZero }) {
  const padded = (_, low, high) => {
    const margin = (high - low) * 0.06 || Math.abs(high) * 0.05 || 1;
    return [low - margin, high + margin];
  };
  const options = {
    title,
    width: Math.min(width, parent.clientWidth),
    height: 280,
    scales: { x: { time: false, range: padded }, y: { range: fromZero ? (_, low, high) => [0, high * 1.08 || 1] : padded } },
    axes: [{ label: xLabel }, { label: yLabel, size: 84 }],
    series: [
      { label: xLabel, value: xValue || ((_, value) => figure(value)) },
      ...series.map((one) => ({ width: 2, value: (_, value) => figure(value), ...one })),
    ],
  };
  return new uPlot(options, values, parent);
}

function drawProfile(line) {
  byId("profile").hidden = !line;
  byId("profile-charts").replaceChildren();
  if (!line) return;
  byId("profile-title").textContent = `${line.name} ${line.title}: every ${figure(60 / line.perHour)} minutes`;
  const paths = uPlot.paths.stepped({ align: 1 });
  for (const run of line.runs.filter((one) => one.loads.length)) {
    chart(byId("profile-charts"), {
      title: `${run.nodes[0]} to ${run.nodes.at(-1)}`,
      xLabel: "km",
      yLabel: "Passengers an hour",
      xValue: (_, km, __, index) => `${figure(km)} ${run.nodes[index] ?? ""}`,
      series: [
        { label: "On board", stroke: line.colour, fill: line.colour + "33", paths, points: { show: false } },
        { label: "Capacity", stroke: RED, dash: [6, 4], points: { show: false } },
      ],
      values: [run.km, [...run.loads, run.loads.at(-1)], run.km.map(() => run.capacity)],
      width: 520,
      fromZero: true,
    });
  }
}

function drawLines() {
  const chosen = byId("line").value, fading = byId("fade-unchanged")?.checked;
  const isBold = (line) => (chosen ? line.name === chosen : !(fading && unchanged.has(line.name)));
  const busiest = Math.max(4, ...everyLine.map((line) => line.perHour));
  byId("fade-key").hidden = !fading;
  for (const { lines, layer } of views) {
    layer.clearLayers();
    // Frequent lines are wider and go underneath, so that the others show on top of them.
    for (const line of [...lines].sort((a, b) => isBold(a) - isBold(b) || b.perHour - a.perHour)) {
      const weight = 1 + 6 * (line.perHour / busiest) ** 0.75 + (line.name === chosen ? 1.5 : 0);
      const style = isBold(line) ? { color: line.colour, opacity: 0.95 } : { color: "#aab3bf", opacity: 0.6 };
      L.polyline(line.runs.map((run) => run.points), { weight, ...style })
        .bindTooltip(text(`${line.name} ${line.title}, every ${figure(60 / line.perHour)} min`), { sticky: true })
        .on("click", () => show(line.name))
        .addTo(layer);
    }
  }
}

function show(name) {
  const lines = everyLine.filter((line) => line.name === name);
  byId("line").value = name;
  drawLines();
  drawProfile(lines[0]);
  map.fitBounds(name ? boundsOf(lines) : everything, { padding: [12, 12], animate: false });
}

function toggle(id, shownOn, makeLayer, afterwards) {
  let layers;
  byId(id)?.addEventListener("change", ({ target }) => {
    layers ??= shownOn.map(makeLayer);
    shownOn.forEach((view, index) => {
      if (target.checked) layers[index].addTo(view.map);
      else layers[index].remove();
      afterwards?.(target.checked, layers[index], view);
    });
  });
}

function markers(points, colour, radius, describe) {
  const marker = ([lat, lon, name, value]) =>
    L.circleMarker([lat, lon], { radius: radius(value), color: "#333", weight: 1, fillColor: colour, fillOpacity: 1 })
      .bindTooltip(text(`${name}: ${describe(figure(value))}`));
  return L.layerGroup(points.map(marker));
}

function zoneShape([id, gain, rings]) {
  const fillColor = data.gainClasses.find(([, high]) => gain <= high)[2];
  return L.polygon(rings, { color: "#fff", weight: 0.5, fillColor, fillOpacity: 0.6 })
    .bindTooltip(text(`Zone ${id} ${gain < 0 ? "loses" : "gains"} ${Math.abs(gain)} min a trip`), { sticky: true });
}

const busiest = data.stops.reduce((most, stop) => Math.max(most, stop[3]), 1);
toggle("show-stops", [views[0]], () => markers(data.stops, "#fff", (value) => 2 + 9 * Math.sqrt(value / busiest), (value) => `${value} boardings an hour`));
toggle("show-lost", [views[0]], () => markers(data.stopsLost, RED, () => 3, (value) => `${value} m from a served stop`));
toggle("show-zones", [views[0]], () => L.featureGroup(data.zones.map(zoneShape)), (shown, layer) => {
  byId("zone-key").hidden = !shown;
  if (shown) layer.bringToBack();
});
toggle(
  "show-basemap",
  views,
  () => L.tileLayer(data.tiles, { opacity: 0.6, maxZoom: 19 }),
  (shown, _, { ground }) => ground.setStyle({ opacity: shown ? 0.4 : 1 }),
);

const titles = new Map([...everyLine, ...data.plan].map((line) => [line.name, `${line.name} ${line.title}`]));
byId("line").replaceChildren(new Option("All lines", ""), ...[...titles].map(([name, title]) => new Option(title, name)));
byId("line").addEventListener("change", ({ target }) => show(target.value));
if (byId("fade-unchanged")) {
  byId("fade-unchanged").checked = changing.length > 0 && titles.size > 8;
  byId("fade-unchanged").addEventListener("change", drawLines);
}
for (const button of document.querySelectorAll("button[data-line]")) {
  button.addEventListener("click", () => {
    show(button.dataset.line);
    byId("map-heading").scrollIntoView();
  });
}
show("");

const { axis, measure, points, plan, today } = data.front;
const sets = [points, [plan], ...(today ? [[today]] : [])];
const xs = [...new Set(sets.flat().map(([x]) => x))].sort((a, b) => a - b);
const dot = (label, colour) => ({ label, stroke: colour, points: { show: true, size: 13, fill: colour } });
if (byId("front")) {
  chart(byId("front"), {
    xLabel: axis,
    yLabel: measure,
    series: [{ label: "Best found", stroke: "#5b6675", spanGaps: true, points: { show: true, size: 5 } }, dot("Plan", BLUE), dot("Today", RED)].slice(0, sets.length),
    values: [xs, ...sets.map((set) => xs.map((x) => set.find((point) => point[0] === x)?.[1] ?? null))],
    width: 760,
  });
}
if (data.convergence.length > 1) {
  chart(byId("convergence"), {
    xLabel: "Seconds",
    yLabel: "Cost, min an hour",
    series: [{ label: "Best so far", stroke: BLUE, paths: uPlot.paths.stepped({ align: 1 }) }],
    values: [0, 1].map((column) => data.convergence.map((point) => point[column])),
    width: 760,
  });
}
const [coverageAxis, curve] = data.coverage;
if (curve.length > 1) {
  chart(byId("coverage"), {
    xLabel: "Coverage, % of today's",
    yLabel: coverageAxis,
    series: [{ label: coverageAxis, stroke: BLUE, points: { show: true, size: 7 } }],
    values: [0, 1].map((column) => curve.map((point) => point[column])),
    width: 760,
  });
}
if (data.misses.length) {
  const { map: missMap } = makeView("misses", []);
  const worst = Math.max(1, ...data.misses.map((miss) => Math.abs(miss[3])));
  for (const [sign, colour] of [[1, BLUE], [-1, RED]]) {
    const own = data.misses.filter((miss) => sign * miss[3] > worst / 50);
    markers(own, colour, (miss) => 1.5 + 12 * Math.sqrt(Math.abs(miss) / worst), (miss) => `modelled less counted: ${miss}`).addTo(missMap);
  }
}

const clock = (minutes) => [Math.floor(minutes / 60) % 24, minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
for (const [title, values] of Object.entries(data.inService)) {
  const paths = uPlot.paths.stepped({ align: 1 });
  chart(byId("in-service"), {
    title,
    xLabel: "Hour",
    yLabel: "Buses on the road",
    series: [{ label: "Today", stroke: RED, width: 1.5, paths }, { label: "Plan", stroke: BLUE, width: 1.5, paths }],
    values,
    xValue: (_, hours) => (hours == null ? "" : clock(Math.round(60 * hours))),
    fromZero: true,
    width: title ? 500 : 1000,
  });
}

function budgetChart(id, key, yLabel) {
  const { today, levels, costLabel } = data.budget;
  const sets = [
    levels.map((level) => level.plan),
    levels.filter((level) => Object.keys(level.gave_way).length).map((level) => level.plan),
    levels.map((level) => level.all_alike),
    [today],
  ];
  const costs = [...new Set(sets.flat().map((one) => one.cost))].sort((a, b) => a - b);
  chart(byId(id), {
    xLabel: costLabel,
    yLabel,
    series: [
      { label: "Plans", stroke: BLUE, spanGaps: true, points: { show: true, size: 8, fill: BLUE } },
      { label: "A protection gave way", stroke: BLUE, paths: () => null, points: { show: true, size: 12, fill: "#fff" } },
      { label: "Every headway alike", stroke: "#5b6675", dash: [6, 4], spanGaps: true, points: { show: true, size: 6 } },
      dot("Today", RED),
    ],
    values: [costs, ...sets.map((set) => costs.map((cost) => set.find((one) => one.cost === cost)?.[key] ?? null))],
    width: 500,
  });
}
if (data.budget) {
  budgetChart("budget-time", "minutes", "The average trip, minutes");
  budgetChart("budget-reach", "reach_60_min", "Within an hour of the average resident");
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function showTimetables(lines) {
  const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  const sheet = (line, { day, stops, trips }) => element("article",
    element("h3", `${line.name} ${line.title}: to ${stops.at(-1)}${day && `, ${day}`}`),
    element("table",
      element("thead", row("th", [...stops, ""])),
      element("tbody", ...trips.map((trip) => row("td", trip.map((cell) => (typeof cell === "number" ? clock(cell) : cell ?? "–")))))));
  byId("sheets").replaceChildren(...lines.flatMap((line) => data.timetables[line.name].map((one) => sheet(line, one))));
}

const timetabled = data.plan.filter((line) => Object.hasOwn(data.timetables, line.name));
const showChosenTimetable = () => showTimetables(timetabled.filter((line) => line.name === byId("timetable-line").value));
byId("timetable-line").append(...timetabled.map((line) => new Option(`${line.name} ${line.title}`, line.name)));
byId("timetable-line").addEventListener("change", showChosenTimetable);
for (const id of ["print-timetable", "print-timetables"]) {
  byId(id).addEventListener("click", () => {
    if (id === "print-timetables") showTimetables(timetabled);
    document.body.classList.add("timetables-only");
    window.print();
  });
}
window.addEventListener("afterprint", () => {
  document.body.classList.remove("timetables-only");
  showChosenTimetable();
});
showChosenTimetable();
