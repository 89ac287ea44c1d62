// Routing over a timetable, by the rules of the timetable-based evaluation.
//
// It is the connection scan of Dibbelt, Pajor, Strasser and Wagner. Times are seconds on the
// timetable's clock. `routing/connection_scan.py` and `city/walking.py` are the originals, and the
// tests hold these answers to theirs.

const NEVER = 2 ** 28;
const BUCKET_METRES = 20;
const MOST_RIDES = 8;
const BOARDS = 1;
const ALIGHTS = 2;

/** Lists of walks, one for each start. Those of a start lie from `first[start]` to the next one's. */
function walkLists({ counts, ends, seconds }) {
  const first = new Int32Array(counts.length + 1);
  counts.forEach((count, start) => (first[start + 1] = first[start] + count));
  return { first, ends: Int32Array.from(ends), seconds: Int32Array.from(seconds) };
}

/** Walks along streets where the map has them, and a little longer than a straight line elsewhere. */
class Walker {
  constructor({ points, segments, rules }) {
    this.rules = rules;
    this.corners = decodePoints(points).map(inMetres);
    this.neighbours = this.corners.map(() => []);
    let tail = 0;
    for (let place = 0; place < segments.length; place += 2) {
      tail += segments[place];
      const head = tail + segments[place + 1];
      this.neighbours[tail].push(head);
      this.neighbours[head].push(tail);
    }
    this.tree = d3.quadtree(
      d3.range(this.corners.length),
      (corner) => this.corners[corner][0],
      (corner) => this.corners[corner][1],
    );
  }

  /** Give a point in metres, with the nearest corner of a street if there is one near. */
  place(point) {
    const [x, y] = inMetres(point);
    const corner = this.tree.find(x, y, this.rules.snapMetres);
    if (corner === undefined) return { x, y, corner };
    return { x, y, corner, gap: Math.hypot(this.corners[corner][0] - x, this.corners[corner][1] - y) };
  }

  /** Find the metres to every corner within a walk, by Dijkstra's search with buckets. */
  metresFrom(start) {
    const metres = new Float64Array(this.corners.length).fill(Infinity);
    const buckets = d3.range(this.rules.longestMetres / BUCKET_METRES + 1).map(() => []);
    metres[start] = 0;
    buckets[0].push(start);
    for (const bucket of buckets) {
      for (const corner of bucket) {
        const [x, y] = this.corners[corner];
        for (const next of this.neighbours[corner]) {
          const walked = metres[corner] + Math.hypot(this.corners[next][0] - x, this.corners[next][1] - y);
          if (walked < metres[next] && walked <= this.rules.longestMetres) {
            metres[next] = walked;
            buckets[Math.floor(walked / BUCKET_METRES)].push(next);
          }
        }
      }
    }
    return metres;
  }

  /** Give the seconds on foot from one place to each of some others, or NEVER if it is too far. */
  secondsBetween(start, ends) {
    const { longestMetres, unmappedDetour, directMetres, metresPerMinute } = this.rules;
    const onStreets = start.corner === undefined ? null : this.metresFrom(start.corner);
    return Int32Array.from(ends, (end) => {
      const straight = Math.hypot(end.x - start.x, end.y - start.y);
      let metres = straight * unmappedDetour;
      if (onStreets && end.corner !== undefined) metres = onStreets[end.corner] + (start.gap + end.gap) / 2;
      metres = straight < directMetres ? straight : Math.max(metres, straight);
      return metres <= longestMetres ? Math.round((60 * metres) / metresPerMinute) : NEVER;
    });
  }
}

/** One network's trips. Those that share a timing differ only in when they start. */
class Router {
  constructor({ timings, transfers }, { longestSeconds, changeSeconds }) {
    this.changeSeconds = changeSeconds;
    this.longestSeconds = longestSeconds;
    this.transfers = walkLists(transfers);
    this.timings = timings.map((timing) => {
      let seconds = 0;
      const arrivals = timing.steps.map((step) => (seconds += step));
      const departures = arrivals.map((arrival, visit) => arrival + timing.dwells[visit]);
      return { ...timing, arrivals, departures, stops: data.patterns[timing.pattern].stops };
    });
    this.hopsOfSpan = remembered((span) => this.hopsBetween(span.start, span.end + longestSeconds));
  }

  /** List the hops that leave between two times, by departure and then by arrival. */
  hopsBetween(from, until) {
    const trips = [];
    const hops = [];
    for (const timing of this.timings) {
      for (const start of timing.starts) {
        if (start >= until || start + timing.arrivals.at(-1) < from) continue;
        trips.push(timing);
        for (let visit = 0; visit + 1 < timing.stops.length; visit++) {
          const departure = start + timing.departures[visit];
          const arrival = Math.max(start + timing.arrivals[visit + 1], departure);
          if (departure >= from && departure < until) hops.push({ trip: trips.length - 1, visit, departure, arrival });
        }
      }
    }
    hops.sort((a, b) => a.departure - b.departure || a.arrival - b.arrival);
    const column = (read) => {
      const values = new Int32Array(hops.length);
      hops.forEach((hop, place) => (values[place] = read(hop, trips[hop.trip])));
      return values;
    };
    // The stop after the last stands for none, where nobody may get on or off.
    const stopIf = (timing, visit, allowed) => (timing.access[visit] & allowed ? timing.stops[visit] : stops.length);
    return {
      trips,
      trip: column((hop) => hop.trip),
      visit: column((hop) => hop.visit),
      departure: column((hop) => hop.departure),
      arrival: column((hop) => hop.arrival),
      start: column((hop, timing) => stopIf(timing, hop.visit, BOARDS)),
      end: column((hop, timing) => stopIf(timing, hop.visit + 1, ALIGHTS)),
    };
  }

  /** Find how soon after leaving one can get off at each stop, within so many seconds. */
  secondsToStops(hops, access, leaving, mostSeconds) {
    const { trip, start, end, departure, arrival } = hops;
    const { first, ends, seconds } = this.transfers;
    const ready = new Int32Array(stops.length + 1).fill(NEVER);
    ready.set(access);
    const alighted = new Int32Array(stops.length + 1).fill(NEVER);
    alighted[stops.length] = 0;
    const isAboard = new Uint8Array(hops.trips.length);
    const last = d3.bisectLeft(departure, leaving + mostSeconds);
    for (let hop = d3.bisectLeft(departure, leaving); hop < last; hop++) {
      if (ready[start[hop]] <= departure[hop] - leaving) isAboard[trip[hop]] = 1;
      const taken = arrival[hop] - leaving;
      const stop = end[hop];
      if (!isAboard[trip[hop]] || taken >= alighted[stop]) continue;
      alighted[stop] = taken;
      for (let walk = first[stop]; walk < first[stop + 1]; walk++) {
        ready[ends[walk]] = Math.min(ready[ends[walk]], taken + seconds[walk]);
      }
    }
    return alighted;
  }

  /** Give the seconds to each of some destinations, for each of a span's departure times. */
  secondsInSpan(span, access, egress, onFoot, mostSeconds) {
    const hops = this.hopsOfSpan(span);
    const count = span.leaving.length;
    const taken = new Int32Array(onFoot.length * count);
    span.leaving.forEach((leaving, lane) => {
      const alighted = this.secondsToStops(hops, access, leaving, mostSeconds);
      for (let place = 0; place < onFoot.length; place++) {
        let least = Math.min(onFoot[place], mostSeconds);
        for (let walk = egress.first[place]; walk < egress.first[place + 1]; walk++) {
          least = Math.min(least, alighted[egress.ends[walk]] + egress.seconds[walk]);
        }
        taken[place * count + lane] = least;
      }
    });
    return d3.range(onFoot.length).map((place) => taken.subarray(place * count, (place + 1) * count));
  }

  /**
   * Find the trip that arrives soonest and, of those, has fewest rides. Give its legs, or null.
   *
   * Each round allows one more ride. A leg has the time at which it `ends`, the seconds `walked`
   * so far, and the leg `before` it.
   */
  journey(access, egress, onFootSeconds, leaving, until = leaving + this.longestSeconds, hops = this.hopsBetween(leaving, until)) {
    const walkAfter = (before, seconds, to) => {
      // The seconds of a transfer hold the time to spare for a late bus, which is no walk.
      const isTransfer = Boolean(before.timing) && to !== null;
      const walking = isTransfer ? Math.max(seconds - this.changeSeconds, 0) : seconds;
      return { before, seconds, to, isTransfer, ends: before.ends + seconds, walked: before.walked + walking };
    };
    const home = { ends: leaving, walked: 0 };
    let best = walkAfter(home, onFootSeconds, null);
    let ready = Array.from(access, (seconds, stop) => walkAfter(home, seconds, stop));
    const soonest = Array(stops.length).fill(until);
    const { first, ends, seconds } = this.transfers;
    for (let rides = 0; rides < MOST_RIDES; rides++) {
      const alighted = rideOnce(hops, ready, soonest);
      const fewerRidesEnd = best.ends;
      ready = [];
      alighted.forEach((ride, stop) => {
        const last = walkAfter(ride, egress[stop], null);
        const walksLess = last.ends === best.ends && last.walked < best.walked;
        if (last.ends < best.ends || (walksLess && last.ends < fewerRidesEnd)) best = last;
        for (let walk = first[stop]; walk < first[stop + 1]; walk++) {
          const leg = walkAfter(ride, seconds[walk], ends[walk]);
          if (!(ready[leg.to]?.ends <= leg.ends)) ready[leg.to] = leg;
        }
      });
    }
    if (best.ends >= until) return null;
    const legs = [];
    for (let leg = best; leg !== home; leg = leg.before) legs.unshift(leg);
    return legs;
  }

  /** Find the trip that leaves latest, on a whole minute, and still arrives by a time. */
  journeyBy(access, egress, onFootSeconds, arriving) {
    // A rare bus may get there long before that time.
    const mostSeconds = 2 * this.longestSeconds;
    const hops = this.hopsBetween(arriving - mostSeconds, arriving);
    let found = null;
    // Leaving later never arrives sooner, so the minutes before the arrival can be halved.
    let [tooFew, enough] = [-1, mostSeconds / 60 + 1];
    while (enough - tooFew > 1) {
      const minutes = (tooFew + enough) >> 1;
      const legs = this.journey(access, egress, onFootSeconds, arriving - 60 * minutes, arriving + 1, hops);
      if (legs) [found, enough] = [legs, minutes];
      else tooFew = minutes;
    }
    return found;
  }
}

/** From the legs that make one ready at each stop, find the rides that reach a stop sooner than any yet. */
function rideOnce(hops, ready, soonest) {
  const boarded = [];
  const alighted = [];
  for (let hop = 0; hop < hops.trip.length; hop++) {
    const trip = hops.trip[hop];
    const before = ready[hops.start[hop]];
    // Of the stops at which a trip can be caught, the one with least walking is taken.
    if (before?.ends <= hops.departure[hop] && !(boarded[trip]?.before.walked <= before.walked)) {
      boarded[trip] = { before, starts: hops.departure[hop], first: hops.visit[hop] };
    }
    const to = hops.end[hop];
    if (boarded[trip] && hops.arrival[hop] < soonest[to]) {
      soonest[to] = hops.arrival[hop];
      alighted[to] = {
        ...boarded[trip],
        timing: hops.trips[trip],
        last: hops.visit[hop] + 1,
        to,
        ends: hops.arrival[hop],
        walked: boarded[trip].before.walked,
      };
    }
  }
  return alighted;
}
