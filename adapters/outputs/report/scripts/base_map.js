// A map with the city's water, streets and names, on which the other scripts draw.

const LABEL_GAP_PIXELS = 5;
const MARK_PIXELS = 7;
// The same name is not written again within this distance.
const REPEAT_PIXELS = 300;
// Of each square of this size, a map has about one name of a street or place.
const PIXELS_PER_NAME = 105;
// Likewise for the lines' badges, which would else hide the lines.
const PIXELS_PER_BADGE = 90;
const MOST_BADGES_FOR_A_LINE = 3;
const ZOOM_BUTTONS = { x: 26, y: 42, across: 20, down: 35 };
const MOST_DISTRICTS = 14;
const WATER_COLOUR = "#cfe3f1";

const ground = data.ground.map(decodePoints);
const placeNames = data.placeNames.map(([text, latitude, longitude, angle]) => ({
  text,
  point: [latitude, longitude],
  angle,
}));
const districts = data.districts.map(([text, ...point]) => ({ text, point }));
const wholeNetwork = L.latLngBounds(data.bounds);

const pathOf = remembered((number) => {
  const points = decodePoints(data.patterns[number].path);
  const steps = points.map((point, place) => metresBetween(point, points[Math.max(place - 1, 0)]));
  let metres = 0;
  return { points, along: steps.map((step) => (metres += step)) };
});

/** Give a pattern's path from one of its stops to a later one. */
function pathBetween(number, first, last) {
  const { points, along } = pathOf(number);
  const stopMetres = data.patterns[number].metres;
  const scale = along.at(-1) / (stopMetres.at(-1) || 1);
  const start = stopMetres[first] * scale;
  const end = stopMetres[last] * scale;
  const pointAt = (metres) => {
    const after = Math.min(d3.bisectRight(along, metres), points.length - 1);
    const share = (metres - along[after - 1]) / (along[after] - along[after - 1] || 1);
    return d3.interpolateArray(points[after - 1], points[after])(share);
  };
  const inner = points.slice(d3.bisectRight(along, start), d3.bisectLeft(along, end));
  return [pointAt(start), ...inner, pointAt(end)];
}

/** Give the markup of an element, for Leaflet's credits, which take nothing else. */
const markupOf = (made) => made.outerHTML;

class BaseMap {
  static byId = {};

  constructor(id) {
    BaseMap.byId[id] = this;
    this.map = L.map(id, {
      preferCanvas: true,
      zoomSnap: 0.1,
      zoomAnimation: false,
      scrollWheelZoom: false,
      // On a phone one finger scrolls the page, and two move the map.
      dragging: !L.Browser.mobile,
    });
    this.map.attributionControl.setPrefix(false);
    if (data.isFromOsm) {
      const notice = element("a", "© OpenStreetMap contributors");
      notice.href = "https://www.openstreetmap.org/copyright";
      this.map.attributionControl.addAttribution(markupOf(notice));
    }
    L.control.scale().addTo(this.map);
    this.fit(wholeNetwork);
    // A map shows its focus, and its middle, only to those who use the keyboard.
    this.map.on("keyup", () => this.map.getContainer().classList.add("by-keyboard"));
    // The wheel scrolls the page until a map is clicked.
    this.map.once("click", () => this.map.scrollWheelZoom.enable());
    this.drawStreetsWhenSeen();
    this.layer = L.layerGroup().addTo(this.map);
    this.badges = [];
    this.marks = [];
    this.canvas = this.map.createPane("labels").appendChild(element("canvas"));
    // Not on "viewreset", which printing fires: a canvas that is drawn then hides those beneath it.
    this.map.on("move resize", () => this.drawLabels());
    this.drawLabels();
    if (data.tiles) this.offerTiles();
  }

  /** The streets are most of a map's work, so the page opens sooner if they wait. */
  drawStreetsWhenSeen() {
    const water = { color: WATER_COLOUR, weight: 3, interactive: false };
    const lakes = L.polygon([], { ...water, stroke: false, fillOpacity: 1 }).addTo(this.map);
    const rivers = L.polyline([], water).addTo(this.map);
    const streets = L.polyline([], { color: "#d0d4da", weight: 1, interactive: false }).addTo(this.map);
    const draw = () => {
      if (!streets.isEmpty()) return;
      lakes.setLatLngs(data.water.areas.map((rings) => rings.map(decodePoints)));
      rivers.setLatLngs(data.water.lines.map(decodePoints));
      streets.setLatLngs(ground);
    };
    const onSight = (entries) => entries.some((entry) => entry.isIntersecting) && draw();
    new IntersectionObserver(onSight, { rootMargin: "200px" }).observe(this.map.getContainer());
    window.addEventListener("beforeprint", () => {
      draw();
      // Leaflet would else wait for the next frame, which comes after the page is printed.
      this.map.fire("viewreset").fire("moveend");
    });
  }

  offerTiles() {
    const attribution = data.tiles.credit && markupOf(element("span", data.tiles.credit));
    const tiles = L.tileLayer(data.tiles.url, { opacity: 0.6, maxZoom: 19, attribution });
    byId("show-basemap").addEventListener("change", ({ target }) => {
      if (target.checked) tiles.addTo(this.map);
      else tiles.remove();
    });
  }

  fit(bounds) {
    this.map.fitBounds(bounds, { padding: [16, 16], maxZoom: 16, animate: false });
  }

  /** Call a function with each point that is clicked, or with the map's middle on Enter. */
  whenPicked(pick) {
    const pickAt = ({ lat, lng }) => pick([lat, lng]);
    this.map.on("click", ({ latlng }) => pickAt(latlng));
    this.map.on("keypress", ({ originalEvent }) => {
      const isOnMap = originalEvent.target === this.map.getContainer();
      if (isOnMap && originalEvent.key === "Enter") pickAt(this.map.getCenter());
    });
  }

  /**
   * Name some lines. Each line has a list of the badges that would do, the best first.
   *
   * A badge has a text, a point and a colour. Earlier lines win a clash.
   */
  setBadges(badges) {
    this.badges = badges;
    this.drawLabels();
  }

  /** Take off all that was drawn on the streets. */
  clear() {
    this.layer.clearLayers();
    this.marks = [];
    this.badges = [];
  }

  /** Mark a point with a dot, which the labels keep clear of when they are next drawn. */
  mark(point, fillColor) {
    const style = { radius: MARK_PIXELS, fillColor, fillOpacity: 1, color: "#fff", weight: 2, interactive: false };
    L.circleMarker(point, style).addTo(this.layer);
    this.marks.push(point);
  }

  drawLabels() {
    const size = this.map.getSize();
    L.DomUtil.setPosition(this.canvas, this.map.containerPointToLayerPoint([0, 0]));
    Object.assign(this.canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
    this.canvas.width = size.x * devicePixelRatio;
    this.canvas.height = size.y * devicePixelRatio;
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    const placed = this.marks.map((point) => ({
      ...this.map.latLngToContainerPoint(point),
      across: MARK_PIXELS,
      down: MARK_PIXELS,
    }));
    placed.push(ZOOM_BUTTONS);
    const findRoom = ({ text, point, angle = 0 }) => {
      const { x, y } = this.map.latLngToContainerPoint(point);
      if (x < 0 || y < 0 || x > size.x || y > size.y) return null;
      const length = pen.measureText(text).width / 2;
      const across = length * Math.abs(Math.cos(angle)) + LABEL_GAP_PIXELS;
      const down = length * Math.abs(Math.sin(angle)) + LABEL_GAP_PIXELS + 3;
      if (x < across || y < down || x + across > size.x || y + down > size.y) return null;
      const clashes = (other) =>
        (Math.abs(other.x - x) < other.across + across && Math.abs(other.y - y) < other.down + down) ||
        (other.text === text && Math.hypot(other.x - x, other.y - y) < REPEAT_PIXELS);
      if (placed.some(clashes)) return null;
      placed.push({ text, point, x, y, across, down });
      return placed.at(-1);
    };

    pen.font = "bold 11px system-ui, sans-serif";
    const bounds = this.map.getBounds();
    const inView = this.badges.map((own) => own.filter((badge) => bounds.contains(badge.point)));
    const mostWithBadges = placed.length + (size.x * size.y) / PIXELS_PER_BADGE ** 2;
    for (let round = 0; round < MOST_BADGES_FOR_A_LINE; round++) {
      for (const own of inView) {
        if (placed.length >= mostWithBadges) break;
        // What has no room now will have none later, so each badge is tried only once.
        let badge;
        let room;
        while (!room && (badge = own.shift())) room = findRoom(badge);
        if (room) drawBadge(pen, room, badge.colour);
      }
    }
    pen.font = "italic 600 12px system-ui, sans-serif";
    const mostWithDistricts = placed.length + MOST_DISTRICTS;
    for (const district of districts) {
      const room = placed.length < mostWithDistricts && findRoom(district);
      if (room) drawName(pen, room, 0);
    }
    pen.font = "11px system-ui, sans-serif";
    const most = placed.length + (size.x * size.y) / PIXELS_PER_NAME ** 2;
    for (const name of placeNames) {
      if (placed.length >= most) break;
      const room = findRoom(name);
      if (room) drawName(pen, room, name.angle);
    }
    this.labelsShown = placed.filter((label) => label.text);
  }
}

function drawBadge(pen, { text, x, y, across }, colour) {
  const box = [x - across + 2, y - 7.5, 2 * across - 4, 14];
  pen.fillStyle = "#fff";
  pen.fillRect(...box);
  pen.strokeStyle = colour;
  pen.lineWidth = 1.5;
  pen.strokeRect(...box);
  pen.fillStyle = "#1c2430";
  pen.fillText(text, x, y);
}

function drawName(pen, { text, x, y }, angle) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(-angle);
  pen.lineWidth = 3;
  pen.lineJoin = "round";
  pen.strokeStyle = "#ffffffdd";
  pen.strokeText(text, 0, 0);
  pen.fillStyle = "#3d4654";
  pen.fillText(text, 0, 0);
  pen.restore();
}

/** Make the maps of some ids that are on the page, and keep them on the same view. */
function mapsSideBySide(...ids) {
  const views = ids.filter(byId).map((id) => new BaseMap(id));
  let isFollowing = false;
  for (const { map: leader } of views) {
    leader.on("move", () => {
      if (isFollowing) return;
      isFollowing = true;
      for (const { map } of views) {
        if (map !== leader) map.setView(leader.getCenter(), leader.getZoom(), { animate: false });
      }
      isFollowing = false;
    });
  }
  return views;
}
