// The grid of squares on which a map shows what is within reach.

const { columns, rows, stepDegrees } = data.grid;

/** Give the point at a corner of the grid. A square's corners are its column and row, and one more. */
function cornerOf(column, row) {
  return [row * stepDegrees[1], column * stepDegrees[0]];
}

/** Colour the squares by their values. Each class of the scale has a colour and its highest value. */
function drawSquares(view, values, scale) {
  const limits = scale.map((one) => one.high);
  const squares = scale.map(() => []);
  values.forEach((value, cell) => {
    const corners = [[0, 0], [1, 0], [1, 1], [0, 1]];
    const ring = corners.map(([right, up]) => cornerOf(columns[cell] + right, rows[cell] + up));
    squares[d3.bisectLeft(limits, value)].push([ring]);
  });
  view.map.closePopup();
  view.layer.clearLayers();
  scale.forEach(({ colour }, place) => {
    const style = { stroke: false, fillColor: colour, fillOpacity: 0.8, smoothFactor: 0, interactive: false };
    L.polygon(squares[place], style).addTo(view.layer);
  });
}

/** Show a square's figures when it is picked. `describe` puts what the square reaches in words. */
function explainSquares(view, describe) {
  const { people } = view.map.getContainer().closest("section").dataset;
  view.whenPicked((point) => {
    const [row, column] = [point[0] / stepDegrees[1], point[1] / stepDegrees[0]].map(Math.floor);
    const cell = columns.findIndex((own, place) => own === column && rows[place] === row);
    const title = element("b", `Near ${nearestStop(point).place}`);
    const text = cell < 0
      ? "The map has no figures here, since no street is within a walk of a stop."
      : `${describe(cell)} This square has about ${roughly(data.grid.people[cell])} ${people}.`;
    view.map.openPopup(element("div", title, element("br"), text), point, { maxWidth: 220 });
  });
}
