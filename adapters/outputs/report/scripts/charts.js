// The report's charts. Those among the methods are drawn when that part is first opened.

const charts = await unpack("chart-data");
const stepped = uPlot.paths.stepped({ align: 1 });

function chart(parent, { title, xLabel, yLabel, series, values, width, xValue, fromZero, wholeX }) {
  const padded = (_, low, high) => {
    const margin = (high - low) * 0.06 || Math.abs(high) * 0.05 || 1;
    return [low - margin, high + margin];
  };
  const aboveZero = (_, low, high) => [0, high * 1.08 || 1];
  const options = {
    title,
    width: Math.min(width, parent.closest("section").clientWidth),
    height: 280,
    hooks: { setCursor: [({ root, cursor }) => root.classList.toggle("has-cursor", cursor.idx != null)] },
    scales: { x: { time: false, range: padded }, y: { range: fromZero ? aboveZero : padded } },
    axes: [{ label: xLabel, ...(wholeX && { incrs: [1, 2, 5, 10, 20, 50, 100] }) }, { label: yLabel, size: 72 }],
    series: [
      { label: xLabel, value: xValue || ((_, value) => figure(value)) },
      ...series.map((one) => ({ width: 2, value: (_, value) => figure(value), ...one })),
    ],
  };
  return new uPlot(options, values, parent);
}

/** Lay some sets of [x, y] points out as the columns that uPlot takes. */
function columnsOf(sets) {
  const xs = [...new Set(sets.flat().map(([x]) => x))].sort((a, b) => a - b);
  return [xs, ...sets.map((set) => xs.map((x) => set.find((point) => point[0] === x)?.[1] ?? null))];
}

function bigPoint(label, colour) {
  return { label, stroke: colour, points: { show: true, size: 13, fill: colour } };
}

function budgetChart(id, key, yLabel) {
  const { today, levels, costKey, costLabel, costScale } = charts.budget;
  const sets = [
    levels.map((level) => level.plan),
    levels.filter((level) => Object.keys(level.gave_way).length).map((level) => level.plan),
    levels.map((level) => level.all_alike),
    [today],
  ];
  chart(byId(id), {
    xLabel: costLabel,
    yLabel,
    series: [
      { label: "Plans", stroke: BLUE, spanGaps: true, points: { show: true, size: 8, fill: BLUE } },
      { label: "A protection gave way", stroke: BLUE, paths: () => null, points: { show: true, size: 12, fill: "#fff" } },
      { label: "Every headway alike", stroke: GREY, dash: [6, 4], spanGaps: true, points: { show: true, size: 6 } },
      bigPoint("Today", RED),
    ],
    values: columnsOf(sets.map((set) => set.map((one) => [costScale * one[costKey], one[key]]))),
    width: 460,
  });
}

/** Chart what the first so many changes of the list gain, and what they cost. */
function drawRunningTotals() {
  const totals = charts.runningTotals;
  const counts = d3.range(totals.length + 1);
  const column = (key) => [0, ...totals.map((total) => total[key])];
  const line = (label, stroke) => ({ label, stroke, points: { show: true, size: 6, fill: stroke } });
  const axis = { xLabel: "Changes accepted", wholeX: true, width: 460 };
  if (totals[0].time_saved_percent !== null) {
    const parent = byId("gain-by-changes");
    chart(parent, {
      ...axis,
      yLabel: "Gain on today, %",
      series: [line("Generalised time saved", BLUE), line(parent.dataset.label, GREY)],
      values: [counts, column("time_saved_percent"), column("access_percent")],
    });
  }
  chart(byId("hours-by-changes"), {
    ...axis,
    yLabel: "Platform hours added, a year",
    series: [line("Platform hours", RED)],
    values: [counts, column("platform_hours")],
  });
}

function drawBusesInService() {
  for (const [title, values] of Object.entries(charts.inService)) {
    chart(byId("in-service"), {
      title,
      xLabel: "Hour",
      yLabel: "Buses on trips",
      series: [
        { label: "Today", stroke: RED, width: 1.5, paths: stepped },
        { label: "Plan", stroke: BLUE, width: 1.5, paths: stepped },
      ],
      values,
      xValue: (_, hours) => (hours == null ? "" : clock(Math.round(60 * hours))),
      fromZero: true,
      width: title ? 460 : 940,
    });
  }
}

function drawLoads() {
  byId("loads").replaceChildren();
  for (const run of charts.loads[byId("load-line").selectedIndex] ?? []) {
    chart(byId("loads"), {
      title: `${run.nodes[0]} to ${run.nodes.at(-1)}`,
      xLabel: "km",
      yLabel: "Passengers an hour",
      xValue: (_, km, __, index) => `${figure(km)} ${run.nodes[index] ?? ""}`,
      series: [
        { label: "On board", stroke: BLUE, fill: `${BLUE}33`, paths: stepped, points: { show: false } },
        { label: "Capacity", stroke: RED, dash: [6, 4], points: { show: false } },
      ],
      values: [run.km, [...run.loads, run.loads.at(-1)], run.km.map(() => run.capacity)],
      width: 460,
      fromZero: true,
    });
  }
}

function drawFront() {
  const { axis, measure, points, plan, today } = charts.front;
  const sets = [points, [plan], ...(today ? [[today]] : [])];
  const best = { label: "Best found", stroke: GREY, spanGaps: true, points: { show: true, size: 5 } };
  chart(byId("front"), {
    xLabel: axis,
    yLabel: measure,
    series: [best, bigPoint("Plan", BLUE), bigPoint("Today", RED)].slice(0, sets.length),
    values: columnsOf(sets),
    width: 760,
  });
}

function drawMisses() {
  const [{ layer }] = mapsSideBySide("misses");
  const worst = Math.max(1, d3.max(charts.misses, (miss) => Math.abs(miss.boardings)));
  for (const { point, name, boardings } of charts.misses) {
    if (Math.abs(boardings) <= worst / 50) continue;
    const radius = 1.5 + 12 * Math.sqrt(Math.abs(boardings) / worst);
    L.circleMarker(point, { radius, color: "#333", weight: 1, fillColor: boardings > 0 ? BLUE : RED, fillOpacity: 1 })
      .bindTooltip(element("span", `${name}: modelled less counted, ${figure(boardings)}`))
      .addTo(layer);
  }
}

function drawMethods() {
  drawLoads();
  if (byId("front")) drawFront();
  if (byId("misses")) drawMisses();
  if (charts.convergence.length > 1) {
    chart(byId("convergence"), {
      xLabel: "Seconds",
      yLabel: "Cost, min an hour",
      series: [{ label: "Best so far", stroke: BLUE, paths: stepped }],
      values: d3.transpose(charts.convergence),
      width: 760,
    });
  }
  if (byId("coverage")) {
    const [yLabel, points] = charts.coverage;
    chart(byId("coverage"), {
      xLabel: "Coverage, % of today's",
      yLabel,
      series: [{ label: yLabel, stroke: BLUE, points: { show: true, size: 7 } }],
      values: d3.transpose(points),
      width: 760,
    });
  }
}

if (charts.budget) {
  budgetChart("budget-time", "minutes", "The average trip, minutes");
  budgetChart("budget-reach", "reach_60_min", byId("budget-reach").dataset.label);
}
if (charts.runningTotals.length > 1) drawRunningTotals();
drawBusesInService();
byId("load-line").addEventListener("change", drawLoads);
byId("methods").addEventListener("toggle", drawMethods, { once: true });
