// The change in what is within reach, cell by cell, and the paratransit area.

const { columns, rows, stepDegrees } = data.grid;
const [accessView] = mapsSideBySide("map-access");
const [paratransitView] = mapsSideBySide("map-paratransit");
// These areas reach a walk beyond the stops.
for (const view of [accessView, paratransitView]) view.fit(wholeNetwork.pad(0.05));

/** Give the point at a corner of the grid. A cell's corners are its column and row, and one more. */
function cornerOf(column, row) {
  return [row * stepDegrees[1], column * stepDegrees[0]];
}

function drawAccess() {
  const { changes, scale } = data.access[planNumber()][byId("minutes").value];
  const limits = scale.map((one) => one.high);
  const squares = scale.map(() => []);
  changes.forEach((change, cell) => {
    const corners = [[0, 0], [1, 0], [1, 1], [0, 1]];
    const ring = corners.map(([right, up]) => cornerOf(columns[cell] + right, rows[cell] + up));
    squares[d3.bisectLeft(limits, change)].push([ring]);
  });
  accessView.layer.clearLayers();
  scale.forEach(({ colour }, place) => {
    const style = { stroke: false, fillColor: colour, fillOpacity: 0.8, smoothFactor: 0, interactive: false };
    L.polygon(squares[place], style).addTo(accessView.layer);
  });
}

function drawParatransit() {
  paratransitView.layer.clearLayers();
  for (const { colour, polygons } of data.paratransit[planNumber()]) {
    const style = { color: colour, weight: 1, fillOpacity: 0.55, interactive: false };
    L.polygon(polygons.map((rings) => rings.map(decodePoints)), style).addTo(paratransitView.layer);
  }
}

whenChanged(["minutes"], drawAccess);
whenChanged([], drawParatransit);
drawAccess();
drawParatransit();
