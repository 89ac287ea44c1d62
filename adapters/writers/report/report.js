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

const map = L.map("map", { preferCanvas: true, zoomSnap: 0.25, zoomAnimation: false });
if (data.attribution) map.attributionControl.addAttribution(data.attribution);
L.control.scale({ imperial: false }).addTo(map);
const everything = L.latLngBounds(data.plan.flatMap((line) => line.runs.flatMap((run) => run.points)));
map.fitBounds(everything);
const ground = L.polyline(data.ground, { color: "#d4d4d4", weight: 1, interactive: false }).addTo(map);
const lineLayer = L.layerGroup().addTo(map);
let network = "plan";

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
  const chosen = data[network][byId("line").value];
  lineLayer.clearLayers();
  // Frequent lines are wider and go underneath, so that the others show on top of them.
  const order = [...data[network]].sort((a, b) => (a === chosen) - (b === chosen) || b.perHour - a.perHour);
  for (const line of order) {
    const weight = line === chosen ? 6 : Math.min(7, 1 + 1.3 * Math.sqrt(line.perHour));
    const style = { color: line.colour, weight, opacity: !chosen || line === chosen ? 0.95 : 0.15 };
    const drawn = L.polyline(line.runs.map((run) => run.points), style).addTo(lineLayer);
    drawn.bindTooltip(text(`${line.name} ${line.title}`), { sticky: true }).on("click", () => show(network, line.name));
    if (line === chosen) map.fitBounds(drawn.getBounds(), { padding: [30, 30], animate: false });
  }
  drawProfile(chosen);
}

function show(which, name) {
  network = which;
  for (const radio of document.getElementsByName("network")) radio.checked = radio.value === which;
  const options = data[which].map((line, index) => new Option(`${line.name} ${line.title}`, index, false, line.name === name));
  byId("line").replaceChildren(new Option("All lines", ""), ...options);
  drawLines();
}

function toggle(id, makeLayer, afterwards) {
  let layer;
  byId(id)?.addEventListener("change", ({ target }) => {
    layer ??= makeLayer();
    if (target.checked) layer.addTo(map);
    else layer.remove();
    afterwards?.(target.checked, layer);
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
toggle("show-stops", () => markers(data.stops, "#fff", (value) => 2 + 9 * Math.sqrt(value / busiest), (value) => `${value} boardings an hour`));
toggle("show-lost", () => markers(data.stopsLost, RED, () => 3, (value) => `${value} m from a served stop`));
toggle("show-zones", () => L.featureGroup(data.zones.map(zoneShape)), (shown, layer) => {
  byId("zone-key").hidden = !shown;
  if (shown) layer.bringToBack();
});
toggle(
  "show-basemap",
  () => L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { opacity: 0.6, maxZoom: 19, attribution: "© OpenStreetMap contributors" }),
  (shown) => ground.setStyle({ opacity: shown ? 0.4 : 1 }),
);

byId("line").addEventListener("change", () => {
  drawLines();
  if (byId("line").value === "") map.fitBounds(everything, { animate: false });
});
for (const radio of document.getElementsByName("network")) {
  radio.addEventListener("change", () => show(radio.value, data[network][byId("line").value]?.name));
}
for (const button of document.querySelectorAll("#lines button")) {
  button.addEventListener("click", () => {
    show(button.dataset.network, button.dataset.line);
    byId("map-heading").scrollIntoView();
  });
}
show("plan");

const { axis, points, plan, today } = data.front;
const sets = [points, [plan], ...(today ? [[today]] : [])];
const xs = [...new Set(sets.flat().map(([x]) => x))].sort((a, b) => a - b);
const dot = (label, colour) => ({ label, stroke: colour, points: { show: true, size: 13, fill: colour } });
chart(byId("front"), {
  xLabel: axis,
  yLabel: "Passenger cost, min an hour",
  series: [{ label: "Best found", stroke: "#5b6675", spanGaps: true, points: { show: true, size: 5 } }, dot("Plan", BLUE), dot("Today", RED)].slice(0, sets.length),
  values: [xs, ...sets.map((set) => xs.map((x) => set.find((point) => point[0] === x)?.[1] ?? null))],
  width: 760,
});
if (data.convergence.length) {
  chart(byId("convergence"), {
    xLabel: "Seconds",
    yLabel: "Passenger cost, min an hour",
    series: [{ label: "Best so far", stroke: BLUE, paths: uPlot.paths.stepped({ align: 1 }) }],
    values: [0, 1].map((column) => data.convergence.map((point) => point[column])),
    width: 760,
  });
}
