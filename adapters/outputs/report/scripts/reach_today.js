// What can be reached from each square today.

const [reachView] = mapsSideBySide("map-reach");
reachView.fit(wholeNetwork.pad(0.05));

function drawReach() {
  const minutes = byId("minutes").value;
  drawSquares(reachView, data.grid.reachToday[minutes], data.reachScales[minutes]);
}

explainSquares(reachView, (cell) => {
  const minutes = byId("minutes").value;
  return `Within ${minutes} minutes: ${roughly(data.grid.reachToday[minutes][cell])} ${byId("access").dataset.opportunities}.`;
});
whenChanged(["minutes"], drawReach);
drawReach();
