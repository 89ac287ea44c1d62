// Finding the stops that someone means by what they type.

const MOST_STOPS_LISTED = 8;
// A shorter word could be the start of too many others.
const SHORTEST_ABBREVIATION = 3;
const JOINING_WORDS = new Set(["and", "at"]);
const shortForms = new Map(data.shortForms);
const streetTypes = new Set(data.streetTypes);

const plainText = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();

/** Split a name into words, with those such as "Avenue" and "North" in their short forms. */
const wordsOf = remembered((text) =>
  (plainText(text).match(/[\p{L}\p{N}]+/gu) ?? [])
    .filter((word) => !JOINING_WORDS.has(word))
    .map((word) => shortForms.get(word) ?? word),
);

/** Say whether one word may be short for another, as "univ" is for "university". */
function areAlike(one, other) {
  const [short, long] = one.length < other.length ? [one, other] : [other, one];
  const mayBeCut = short.length >= SHORTEST_ABBREVIATION && !/\d/.test(short) && !streetTypes.has(short);
  return short === long || (mayBeCut && long.startsWith(short));
}

const hasWordLike = (stop, word) => wordsOf(stop.name).some((own) => areAlike(own, word));

/** Say whether a stop's name has each of some words, and twice if a word is given twice. */
function hasAllWords(stop, words) {
  const left = [...wordsOf(stop.name)];
  const take = (word) => {
    const place = left.findIndex((own) => areAlike(own, word));
    return place >= 0 && left.splice(place, 1);
  };
  return words.length > 0 && words.every(take);
}

/** Find the stops of a code or a name, by the strictest test that any stop passes. */
function stopsCalled(typed) {
  const text = plainText(typed);
  const words = wordsOf(typed);
  const mainWords = words.filter((word) => !streetTypes.has(word));
  const tests = [
    (stop) => stop.codes.some((code) => plainText(code) === text),
    (stop) => plainText(stop.name) === text,
    (stop) => words.length && wordsOf(stop.place).join() === words.join(),
    (stop) => hasAllWords(stop, words),
    (stop) => hasAllWords(stop, mainWords),
  ];
  for (const test of text ? tests : []) {
    const found = stops.filter(test);
    if (found.length) return found;
  }
  return [];
}

/** Find the stops that share most words with a name that no stop has. */
function stopsLike(typed) {
  const words = wordsOf(typed).filter((word) => word.length >= SHORTEST_ABBREVIATION && !streetTypes.has(word));
  const counts = stops.map((stop) => words.filter((word) => hasWordLike(stop, word)).length);
  const most = d3.max(counts);
  return stops.filter((stop) => most && counts[stop.number] === most);
}

/** Keep one stop for each place, which takes in both sides of a street. */
function onePerPlace(found) {
  const kept = [];
  for (const stop of found) {
    const isBeside = (other) => metresBetween(other.point, stop.point) <= data.onePlaceMetres;
    if (!kept.some((other) => other.place === stop.place && isBeside(other))) kept.push(stop);
  }
  return kept.sort((a, b) => a.place.localeCompare(b.place, "en", { numeric: true }));
}

/** Put a message under a field, with a button for each of some places. */
function offerPlaces(id, message, places, choose) {
  const buttons = places.slice(0, MOST_STOPS_LISTED).map((stop) => {
    const isTwin = places.some((other) => other !== stop && other.place === stop.place);
    const button = element("button", isTwin ? `${stop.place} (stop ${stop.codes[0]})` : stop.place);
    button.addEventListener("click", () => {
      byId(`${id}-note`).replaceChildren();
      byId(id).focus();
      choose(stop);
    });
    return button;
  });
  const more = places.length > buttons.length ? ` These are ${buttons.length} of ${places.length}. Type more of the name.` : "";
  byId(`${id}-note`).replaceChildren(...(message ? [message + more, ...buttons] : []));
}

/** Say under a field that no stop has its text, and offer the likeliest. */
function offerStopsLike(id, choose) {
  const typed = byId(id).value;
  const places = onePerPlace(stopsLike(typed));
  offerPlaces(id, `No stop is called “${typed}”.${places.length ? " Did you mean one of these?" : ""}`, places, choose);
}

const stopNames = [...new Set(stops.map((stop) => stop.place))].sort();
byId("stop-names").append(...stopNames.map((name) => new Option(name)));
