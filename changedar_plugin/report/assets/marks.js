// What is drawn on the network. `at` gives a bus's pixel, or nothing if the view leaves it out.

const BOW = 26;
const DOT = "m-4 0a4 4 0 0 0 8 0a4 4 0 0 0 -8 0";
const LONGEST_NAME = 26;
const pixel = (point) => `${point.x.toFixed(1)} ${point.y.toFixed(1)}`;
const title = (element) => svg("title", {},
  `${element.name} (${element.key}${element.kv ? `, ${element.kv} kV` : ""})`);

function bend(wire, at) {
  const [a, b] = [at(wire.from), at(wire.to)], length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const aside = wire.bow * Math.min(BOW / length, 0.5);
  return [a, { x: (a.x + b.x) / 2 - (b.y - a.y) * aside, y: (a.y + b.y) / 2 + (b.x - a.x) * aside }, b];
}

function wirePath(wire, at) {
  const [a, middle, b] = bend(wire, at);
  return `M${pixel(a)}${wire.bow ? `Q${pixel(middle)} ` : "L"}${pixel(b)}`;
}

const drawn = (wire, at) => at(wire.from) && at(wire.to);

function outline(element, at) {
  if (!element.ends) return at(element) ? `M${pixel(at(element))}${DOT}` : "";
  return (element.wires ?? []).filter((w) => drawn(w, at)).map((w) => wirePath(w, at)).join("");
}

// A bus's own place, or the point at a share of the way along a branch from one of its ends.
function spot(element, at, share = 0.5, end = 0) {
  if (!element?.ends) return element && at(element);
  const wire = element.wires?.[Math.max(end - 1, 0)];
  if (!wire || !drawn(wire, at)) return undefined;
  const [a, middle, b] = bend(wire, at), t = end ? 1 - share : share;
  const along = (axis) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * middle[axis] + t * t * b[axis];
  return { x: along("x"), y: along("y"), steep: Math.abs(b.y - a.y) > Math.abs(b.x - a.x) };
}

// Hands out boxes that overlap no earlier one, so that what is asked for first is sure to be read.
class Space {
  constructor(width, height) {
    Object.assign(this, { width, height, taken: [] });
  }

  take(x, y, width, height) {
    this.taken.push({ x, y, width, height });
    return { x, y };
  }

  find(centres, width, height) {
    const free = centres.find(([x, y]) =>
      Math.min(x, this.width - x) > width / 2 && Math.min(y, this.height - y) > height / 2 &&
      this.taken.every((box) => Math.abs(box.x - x) >= (box.width + width) / 2 ||
        Math.abs(box.y - y) >= (box.height + height) / 2));
    return free && this.take(...free, width, height);
  }

  near({ x, y, steep }, width, height, reaches) {
    const eighths = steep ? [0, 4, 1, 3, 5, 7, 2, 6] : [2, 6, 1, 3, 5, 7, 0, 4];
    const around = reaches.flatMap((reach) => eighths.map((eighth) =>
      [x + reach * Math.cos(eighth * Math.PI / 4), y - reach * Math.sin(eighth * Math.PI / 4)]));
    return this.find(around, width, height);
  }
}

function chip(kind, point, text, width, space, hint) {
  // A suspect's chip stands beside its line, which it would otherwise hide.
  const probe = kind === "probe";
  const place = point && space.near(point, width + 2, 16, probe ? [0, 17, 28, 40] : [point.steep ? 30 : 21, 34, 44, 56]);
  if (!place) return null;
  const box = { x: place.x - width / 2, y: place.y - 7, width, height: 14, rx: probe ? 3 : 7 };
  const leader = { d: `M${pixel(point)}L${pixel(place)}`, class: probe ? "leader" : "blamed" };
  return svg("g", { class: kind }, svg("path", leader), svg("rect", box),
    svg("text", { x: place.x, y: place.y + 3.5 }, text), svg("title", {}, hint));
}

function suspectLines(event, at, far) {
  return likely(event).filter(({ element }) => elements.has(element)).reverse().map((suspect) => {
    const element = elements.get(suspect.element), { probability } = suspect;
    const width = (element.ends ? (far ? 1.5 : 2) : 8) + 3.5 * probability;
    return svg("path", {
      class: "blamed", d: outline(element, at), "data-key": element.key,
      "stroke-width": width, opacity: 0.55 + 0.45 * probability,
    }, title(element));
  });
}

const chanceChips = (suspects, at, space) => suspects.map(({ element, name, probability }, n) => chip(
  n ? "chance minor" : "chance", spot(elements.get(element), at), percent(probability), 36, space, name));

const sensorChips = (event, at, space) => event.sensors.map((sensor, n) => chip(
  "probe", spot(elements.get(sensor.element), at, 0.25, sensor.end), `${n + 1}`, 14, space,
  `${sensor.tag}: ${sensor.what}, ${sensor.where}`));

function windings(wire, at) {
  const [a, , b] = bend(wire, at), length = Math.hypot(b.x - a.x, b.y - a.y);
  if (!wire.branch.key.startsWith("trafo") || length < 24) return null;
  return [-3, 3].map((shift) => {
    const centre = spot({ ends: true, wires: [wire] }, at, 0.5 + shift / length);
    return svg("circle", { class: "winding", cx: centre.x, cy: centre.y, r: 5 });
  });
}

// A dotted stub says that a bus at the rim of a diagram is no dead end.
function onward(bus, at) {
  const here = at(bus), inside = [...bus.next].map(at).filter(Boolean);
  if (inside.length === bus.next.size) return null;
  const pull = (axis) => inside.reduce((sum, other) => sum + here[axis] - other[axis], 0);
  const angle = Math.atan2(pull("y"), pull("x"));
  const d = `M${pixel(here)}l${pixel({ x: 20 * Math.cos(angle), y: 20 * Math.sin(angle) })}`;
  return svg("path", { class: "wire onward", d });
}

const ruler = document.createElement("canvas").getContext("2d");

function busName(bus, at, involved, space) {
  const { x, y } = at(bus), letters = [...bus.name];
  const text = letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : bus.name;
  ruler.font = `${involved ? 600 : 400} 11px ${getComputedStyle(document.body).fontFamily}`;
  const width = ruler.measureText(text).width + 2, side = width / 2;
  const shifts = [[0, 14], [0, -14], [side + 8, 0], [-side - 8, 0],
    [side + 3, 13], [-side - 3, 13], [side + 3, -13], [-side - 3, -13]];
  // Take the side that is farthest from any of the bus's wires.
  const angles = [...bus.next].map(at).filter(Boolean).map((end) => Math.atan2(end.y - y, end.x - x));
  const crowding = ([dx, dy]) => Math.max(-1, ...angles.map((angle) => Math.cos(angle - Math.atan2(dy, dx))));
  shifts.sort((a, b) => crowding(a) - crowding(b));
  if (involved) shifts.push([0, 28], [0, -28]);
  const place = space.find(shifts.map(([dx, dy]) => [x + dx, y + dy]), width, 13);
  if (!place) return null;
  const style = { class: `name${involved ? " involved" : ""}`, "text-anchor": "middle" };
  return [
    Math.abs(place.y - y) > 20 && svg("path", { class: "pointer", d: `M${x} ${y}v${0.75 * (place.y - y)}` }),
    svg("text", { ...style, x: place.x, y: place.y + 4 }, text),
  ];
}
