// The change in what is within reach, cell by cell, and the paratransit area.

const [accessView] = mapsSideBySide("map-access");
const [paratransitView] = mapsSideBySide("map-paratransit");
// These areas reach a walk beyond the stops.
for (const view of [accessView, paratransitView]) view.fit(wholeNetwork.pad(0.05));

const chosenAccess = () => data.access[planNumber()][byId("minutes").value];

function drawAccess() {
  drawSquares(accessView, chosenAccess().changes, chosenAccess().scale);
}

function describeAccess(cell) {
  const minutes = byId("minutes").value;
  const today = data.grid.reachToday[minutes][cell];
  const plan = today + chosenAccess().changes[cell];
  const what = byId("access").dataset.opportunities;
  return `Within ${minutes} minutes: ${roughly(plan)} ${what}, against ${roughly(today)} today.`;
}

function drawParatransit() {
  paratransitView.layer.clearLayers();
  for (const { colour, polygons } of data.paratransit[planNumber()]) {
    const style = { color: colour, weight: 1, fillOpacity: 0.55, interactive: false };
    L.polygon(polygons.map((rings) => rings.map(decodePoints)), style).addTo(paratransitView.layer);
  }
}

explainSquares(accessView, describeAccess);
whenChanged(["minutes"], drawAccess);
whenChanged([], drawParatransit);
drawAccess();
drawParatransit();
