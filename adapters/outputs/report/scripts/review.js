// The maps of a review that show circles and paths, and the sorting of its tables.

const mainPaths = data.networks[0].lines.flatMap((line) => line.patterns.map(([pattern]) => pathOf(pattern).points));

function drawOverlay(id, { circles = [], paths = [], zooms = false }) {
  const [view] = mapsSideBySide(id);
  if (!view) return;
  const withText = (shape, text) => shape.bindTooltip(() => element("span", text), { sticky: true }).addTo(view.layer);
  L.polyline(mainPaths, { color: "#9aa5b4", weight: 1.5, interactive: false }).addTo(view.layer);
  const badges = [];
  for (const [steps, weight, color, text, label] of paths) {
    const path = withText(L.polyline(decodePoints(steps), { color, weight }), text);
    const places = [path.getCenter(), ...path.getLatLngs()];
    if (label) badges.push(places.map((point) => ({ text: label, point, colour: color })));
  }
  for (const [point, radius, fillColor, text] of circles) {
    withText(L.circleMarker(point, { radius, fillColor, fillOpacity: 0.7, color: "#fff", weight: 0.6 }), text);
  }
  view.setBadges(badges);
  if (zooms && paths.length) view.fit(L.latLngBounds(paths.flatMap(([steps]) => decodePoints(steps))).pad(0.1));
}

/** Sort a table by a column: first from the largest down, and on a second click from the smallest up. */
function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const valueOf = (row) => parseFloat(row.cells[heading.cellIndex].textContent.replaceAll(",", ""));
  const isBlank = (row) => Number.isNaN(valueOf(row));
  const sorted = [...table.tBodies[0].rows].sort((a, b) => isBlank(a) - isBlank(b) || sign * (valueOf(a) - valueOf(b)));
  table.tBodies[0].append(...sorted);
}

for (const [id, overlay] of Object.entries(data.overlays)) drawOverlay(id, overlay);
for (const button of document.querySelectorAll("button.sort")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
