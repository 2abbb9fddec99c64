// The network as a graph, the part of it around an event, and a diagram of that part.

const [FEWEST_NEARBY, MOST_NEARBY] = [22, 40];
const buses = data.buses.map(([key, name, kv, x, y]) => ({ key, name, kv, x, y, next: new Set() }));
const branches = data.branches.map(([key, name, conducts, ends]) => (
  { key, name, conducts, ends: ends.map((end) => buses[end]) }));
const onMap = new Map(buses.map((bus) => [bus, bus]));
const elements = new Map([...buses, ...branches].map((element) => [element.key, element]));
// A generator is shown as its bus.
for (const [key, bus] of data.generators) elements.set(key, buses[bus]);

// A wire joins two buses; a three-winding transformer has two. Parallel wires bow apart.
const wires = branches.flatMap((branch) =>
  branch.ends.slice(1).map((to) => ({ branch, from: branch.ends[0], to, bow: 0 })));
const corridors = new Map();
for (const wire of wires) {
  wire.from.next.add(wire.to);
  wire.to.next.add(wire.from);
  (wire.branch.wires ??= []).push(wire);
  const pair = JSON.stringify([wire.from.key, wire.to.key].sort());
  corridors.set(pair, [...(corridors.get(pair) ?? []), wire]);
}
for (const corridor of corridors.values()) {
  corridor.forEach((wire, n) => {
    wire.bow = (n - (corridor.length - 1) / 2) * (wire.from === corridor[0].from ? 1 : -1);
  });
}

// A stored event may name elements that the topology no longer has.
const known = (keys) => keys.map((key) => elements.get(key)).filter(Boolean);
const busesOf = (keys) => new Set(known(keys).flatMap((element) => element.ends ?? [element]));
// Suspects with next to no chance are listed, but would only clutter the map.
const likely = (event) => event.suspects.filter(({ probability }, n) => !n || probability >= 0.005);
const coreBuses = (event) => busesOf([...likely(event), ...event.sensors].map((one) => one.element));
const involvedBuses = (event) =>
  new Set([...coreBuses(event), ...busesOf(event.elements), ...reachedBuses(event)]);

// The buses of an event, and then their neighbours. A large region is cut to its part around the
// suspects and the sensors.
function surroundings(event) {
  const involved = involvedBuses(event), core = coreBuses(event);
  const nearby = new Set(involved.size <= MOST_NEARBY ? involved : core.size ? core : [...involved].slice(0, 1));
  const wanted = Math.min(Math.max(FEWEST_NEARBY, involved.size + 8), MOST_NEARBY);
  for (const pool of [involved, onMap]) {
    for (const bus of nearby) {
      for (const next of bus.next) if (nearby.size < wanted && pool.has(next)) nearby.add(next);
    }
  }
  return nearby;
}

// Positions at which every wire is about as long as any other, whatever the geography.
function diagram(nearby, aspect) {
  const members = [...nearby];
  const hops = members.map((origin) => {
    const reached = new Map([[origin, 0]]);
    for (const [bus, far] of reached) {
      for (const next of bus.next) if (nearby.has(next) && !reached.has(next)) reached.set(next, far + 1);
    }
    return members.map((bus) => reached.get(bus) ?? Math.sqrt(members.length));
  });
  const tries = [0, 1, 2, 3, 4, 5].map((turn) => relaxed(hops, members.map((_, n) => (
    { x: Math.sqrt(n) * Math.cos(n * (2.4 + turn)), y: Math.sqrt(n) * Math.sin(n * (2.4 + turn)) }))));
  const { points } = tries.reduce((best, one) => (one.stress < best.stress ? one : best));
  // Turn the long axis level, and stretch the other to fill more of the frame.
  const mean = (value) => points.reduce((sum, p) => sum + value(p), 0) / points.length;
  const [cx, cy] = [mean((p) => p.x), mean((p) => p.y)];
  const angle = Math.atan2(
    2 * mean((p) => (p.x - cx) * (p.y - cy)), mean((p) => (p.x - cx) ** 2 - (p.y - cy) ** 2)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
  const [[left, right], [top, bottom]] = bounds(turned);
  const stretch = Math.min(Math.max((right - left) / (bottom - top) / aspect || 1, 1), 2.2);
  return new Map(turned.map(({ x, y }, n) => [members[n], { x, y: y * stretch }]));
}

function relaxed(hops, points) {
  let stress = 0;
  for (let round = 0; round < 100; round++) {
    stress = 0;
    points.forEach((point, i) => {
      let [x, y, total] = [0, 0, 0];
      points.forEach((other, j) => {
        if (i === j) return;
        const [dx, dy, wanted] = [point.x - other.x, point.y - other.y, hops[i][j]];
        const apart = Math.sqrt(dx * dx + dy * dy) || 1, weight = 1 / (wanted * wanted);
        x += weight * (other.x + dx * wanted / apart);
        y += weight * (other.y + dy * wanted / apart);
        total += weight;
        stress += weight * (apart - wanted) ** 2;
      });
      if (total) Object.assign(point, { x: x / total, y: y / total });
    });
  }
  return { points, stress };
}
