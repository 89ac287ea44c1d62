// Each line's timetable, on the screen and on paper.

function timetableSheet(title, { day, stops: names, trips }) {
  const cellText = (cell) => (typeof cell === "number" ? clock(cell) : (cell ?? "–"));
  const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cellText(cell))));
  // A table's head is printed again on each page, so the line's name goes there.
  const heading = element("th", `Line ${title}: to ${names.at(-1)}${day && `, ${day}`}`);
  heading.colSpan = names.length + 1;
  heading.className = "title";
  return element(
    "article",
    element(
      "table",
      element("thead", element("tr", heading), row("th", [...names, "Note"])),
      element("tbody", ...trips.map((trip) => row("td", trip))),
    ),
  );
}

function showTimetables(options) {
  const sheets = [...options].flatMap((option) =>
    charts.timetables[option.index].map((sheet) => timetableSheet(option.text, sheet)),
  );
  byId("sheets").replaceChildren(...sheets);
}

const showChosenTimetable = () => showTimetables(byId("timetable-line").selectedOptions);
byId("timetable-line").addEventListener("change", showChosenTimetable);
for (const id of ["print-timetable", "print-timetables"]) {
  byId(id).addEventListener("click", () => {
    if (id === "print-timetables") showTimetables(byId("timetable-line").options);
    document.body.classList.add("timetables-only");
    window.print();
  });
}
window.addEventListener("afterprint", () => {
  document.body.classList.remove("timetables-only");
  showChosenTimetable();
});
showChosenTimetable();
