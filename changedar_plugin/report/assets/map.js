// The network around an event: the whole grid, a close-up of the map, or a diagram.

const MOST_IN_DETAIL = 250; // buses in view; beyond that only wires and the event are drawn
const SMALL_GRID = 40;
const view = { name: "", places: onMap, x: 0, y: 0, scale: 1 };

function fitted(points, width, height, margin) {
  const [[left, right], [top, bottom]] = bounds(points);
  const scale = Math.min((width - 2.6 * margin) / (right - left), (height - 2 * margin) / (bottom - top));
  return { x: (left + right) / 2, y: (top + bottom) / 2, scale: Number.isFinite(scale) ? scale : 1 };
}

function projection({ x, y, scale }, places, width, height) {
  const pixels = new Map([...places].map(([bus, p]) =>
    [bus, { x: width / 2 + (p.x - x) * scale, y: height / 2 + (p.y - y) * scale }]));
  return (bus) => pixels.get(bus);
}

function viewsOf(event) {
  if (buses.length <= SMALL_GRID || !involvedBuses(event).size) return ["Whole grid"];
  return [...(data.guessed === null ? [] : ["Close-up"]), "Diagram", "Whole grid"];
}

// The map, unless the event's buses lie too close together on it to be told apart.
function showNetwork(event) {
  const views = viewsOf(event), everything = involvedBuses(event);
  const involved = [...surroundings(event)].filter((bus) => everything.has(bus));
  if (everything.size > MOST_NEARBY && (state.stage || !event.suspects.length)) return showView("Whole grid");
  showView(views[0]);
  const cramped = involved.filter((bus) => involved.some((other) =>
    other !== bus && Math.hypot(bus.x - other.x, bus.y - other.y) * view.scale < 16));
  if (view.name === "Close-up" && cramped.length > involved.length / 2) showView("Diagram");
}

function showView(name) {
  const { event } = state, [width, height] = sized(byId("map")), views = viewsOf(event);
  const nearby = name === "Whole grid" ? buses : surroundings(event);
  const places = name === "Diagram" ? diagram(nearby, 1.2 * width / height) : onMap;
  const framed = [...(state.stage && involvedBuses(event).size > MOST_NEARBY && nearby === buses
    ? involvedBuses(event) : nearby)];
  if (name === "Close-up") framed.splice(Math.max(involvedBuses(event).size + 4, 12));
  Object.assign(view, { name, places }, fitted(framed.map((bus) => places.get(bus)), width, height, 34));
  replace(byId("views"), views.length < 2 ? [] : views.map((one) => {
    const button = html("button", { "aria-pressed": one === name }, one);
    button.onclick = () => showView(one);
    return button;
  }));
  const guessed = data.guessed ? `, ${number(data.guessed)} placed by their neighbours` : "";
  const schematic = name === "Diagram" || data.guessed === null;
  const cut = name === "Diagram" && involvedBuses(event).size > MOST_NEARBY ? ", part of the region" : "";
  byId("map-source").textContent = schematic ? `schematic${cut}` : `from geodata${guessed}`;
  drawInset(event);
  drawMap();
}

function drawMap() {
  const { event } = state, [width, height] = sized(byId("map"));
  const at = projection(view, view.places, width, height), space = new Space(width, height);
  const involved = involvedBuses(event), core = coreBuses(event);
  const stressed = involved.size > FEWEST_NEARBY ? core : involved;
  const within = (p) => p && p.x > 0 && p.x < width && p.y > 0 && p.y < height;
  const visible = [...new Set([...involved, ...buses])].filter((bus) => within(at(bus)));
  const far = visible.length > MOST_IN_DETAIL;
  const crossing = wires.filter((wire) => {
    const [a, b] = [at(wire.from), at(wire.to)];
    return a && b && Math.max(a.x, b.x) > 0 && Math.min(a.x, b.x) < width &&
      Math.max(a.y, b.y) > 0 && Math.min(a.y, b.y) < height;
  });
  const region = known(event.elements).map((element) => outline(element, at)).join("");
  const layers = state.stage ? stageHalos(event, at, far) : [svg("path", { class: `halo${far ? " far" : ""}`, d: region })];
  space.take(width - 19, 34, 32, 62);
  if (view.name !== "Whole grid") placeInset(visible, stressed, at, space);
  const source = state.stage ? sourceMark(event, at, space) : [];
  if (far) {
    const d = crossing.map((wire) => wirePath(wire, at)).join("");
    layers.push(svg("path", { class: "wire far", d }), suspectLines(event, at, far));
    const centre = heart(event, at);
    if (within(centre)) {
      layers.push(svg("circle", { class: "ring", cx: centre.x, cy: centre.y, r: 18 }));
      space.take(centre.x, centre.y, 30, 30);
      layers.push(chanceChips(event.suspects.slice(0, 1), at, space));
    }
  } else {
    const radius = visible.length > 80 ? 2.5 : 4;
    for (const bus of visible) space.take(at(bus).x, at(bus).y, 2 * radius + 2, 2 * radius + 2);
    const chances = chanceChips(likely(event), at, space);
    // Another line's sensor must not seem to be on the suspect.
    for (let share = 0.1; share < 1; share += 0.1) {
      const point = spot(elements.get(event.suspects[0]?.element), at, share);
      if (point) space.take(point.x, point.y, 2, 2);
    }
    const name = (bus) => busName(bus, at, stressed.has(bus), space);
    const blamed = busesOf(event.suspects.slice(0, 1).map((one) => one.element));
    const names = visible.filter((bus) => blamed.has(bus)).map(name);
    const probes = sensorChips(event, at, space);
    names.push(visible.filter((bus) => !blamed.has(bus) && (radius > 3 || involved.has(bus))).map(name));
    layers.push(
      crossing.map((wire) => svg("path",
        { class: `wire${wire.branch.conducts ? "" : " open"}`, d: wirePath(wire, at) }, title(wire.branch))),
      visible.map((bus) => onward(bus, at)),
      suspectLines(event, at, far),
      crossing.map((wire) => windings(wire, at)),
      visible.map((bus) => svg("circle", {
        class: `bus${involved.has(bus) ? " involved" : ""}`, cx: at(bus).x, cy: at(bus).y,
        r: involved.has(bus) ? radius + 1 : radius,
      }, title(bus))),
      names, probes, chances);
  }
  replace(byId("map"), [layers, source]);
}

const heart = (event, at) =>
  spot(known([...event.suspects.map((one) => one.element), ...event.elements])[0], at);

let insetAt = null;

function drawInset(event) {
  const inset = byId("inset");
  inset.toggleAttribute("hidden", view.name === "Whole grid");
  if (view.name === "Whole grid") return;
  if (!insetAt) {
    const [width, height] = sized(inset);
    insetAt = projection(fitted(buses, width, height, 3), onMap, width, height);
    const d = wires.map((wire) => wirePath(wire, insetAt)).join("");
    replace(inset, [svg("path", { class: "wire", d }), svg("circle", { class: "ring", r: 5 })]);
  }
  const centre = heart(event, insetAt) ?? insetAt([...involvedBuses(event)][0]);
  filled(inset.lastChild, { cx: centre.x, cy: centre.y }, []);
}

// In the corner where it hides the least.
function placeInset(visible, involved, at, space) {
  const [width, height] = sized(byId("inset")), gap = 6;
  const [right, bottom] = [space.width - width - gap, space.height - height - gap];
  const hidden = ([left, top]) => visible.reduce((sum, bus) => {
    const [x, y] = [at(bus).x - left, at(bus).y - top];
    const under = x > -20 && x < width + 20 && y > -20 && y < height + 20;
    return sum + under * (involved.has(bus) ? 100 : 1);
  }, 0);
  const [[left, top]] = [[gap, bottom], [right, bottom], [gap, gap]].sort((a, b) => hidden(a) - hidden(b));
  Object.assign(byId("inset").style, { left: `${left}px`, top: `${top}px` });
  space.take(left + width / 2, top + height / 2, width, height);
}

function watchMap() {
  const picture = byId("map");
  let waiting = false, grip = null;
  const move = (x, y, factor) => {
    Object.assign(view, { x: view.x + x / view.scale, y: view.y + y / view.scale, scale: view.scale * factor });
    if (!waiting) requestAnimationFrame(() => { waiting = false; drawMap(); });
    waiting = true;
  };
  const zoomAt = (e, factor) => {
    const { left, top, width, height } = picture.getBoundingClientRect(), share = 1 - 1 / factor;
    move((e.clientX - left - width / 2) * share, (e.clientY - top - height / 2) * share, factor);
  };
  byId("zoom-in").onclick = () => move(0, 0, 1.6);
  byId("zoom-out").onclick = () => move(0, 0, 1 / 1.6);
  picture.ondblclick = (e) => zoomAt(e, 2);
  picture.addEventListener("wheel", (e) => {
    if (!e.ctrlKey && !e.metaKey) return; // a plain wheel scrolls the page
    e.preventDefault();
    zoomAt(e, Math.exp(-Math.max(Math.min(e.deltaY, 40), -40) / 120));
  }, { passive: false });
  picture.onpointerdown = (e) => {
    grip = e;
    picture.setPointerCapture(e.pointerId);
  };
  picture.onpointermove = (e) => {
    if (!grip) return;
    move(grip.clientX - e.clientX, grip.clientY - e.clientY, 1);
    grip = e;
  };
  picture.onpointerup = picture.onpointercancel = () => { grip = null; };
}
