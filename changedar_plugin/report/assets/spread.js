// How the chosen event spread: a bar for each tick, which puts that tick's region on the map.

// The page is given each tick's changes only.
function stagesOf({ spread }) {
  const region = new Set();
  return spread.stages ??= spread.ticks.map((tick) => {
    for (const key of tick.left) region.delete(key);
    for (const key of tick.joined) region.add(key);
    return { ...tick, buses: new Set(known([...region])) };
  });
}

const reachedBuses = (event) =>
  (state.stage ? known(event.spread.ticks.flatMap((tick) => tick.joined)) : []);

function showSpread(event) {
  const { spread } = event, section = byId("spread");
  section.hidden = event.kind === "sensor_fault";
  byId("key").classList.remove("tracing");
  if (!spread) {
    replace(section, [html("p", { class: "quiet" }, `For its spread, run changedar trace ${event.id}`)]);
    return;
  }
  const stages = stagesOf(event), most = Math.max(1, ...stages.map((stage) => stage.buses.size));
  const caption = html("p", { class: "quiet", "aria-live": "polite" });
  const bars = stages.map((stage) => {
    const size = stage.buses.size, label = `${clock(stage.time)}: ${number(size)} affected`;
    const bar = html("button", { title: label, "aria-label": label },
      stage.events.slice(0, 1).map((id) => eventsById.get(id)).filter(Boolean)
        .map((one) => svg("svg", {}, marker(one, 6, 6))),
      html("i", { class: "new", style: `height: ${70 * stage.joined.length / most}%` }),
      html("i", { style: `height: ${70 * (size - stage.joined.length) / most}%` }));
    bar.onclick = () => {
      const was = state.stage;
      state.stage = stage === was ? null : stage;
      mark();
      if (was && state.stage) drawMap();
      else showNetwork(event);
    };
    return bar;
  });
  const mark = () => {
    bars.forEach((bar, n) => bar.setAttribute("aria-pressed", stages[n] === state.stage));
    replace(caption, state.stage ? stageCaption(state.stage) : []);
    byId("key").classList.toggle("tracing", Boolean(state.stage));
  };
  const ends = stages.length ? [stages[0], stages.at(-1)] : [];
  replace(section, [
    html("div", { class: "bar" }, html("h3", {}, "Spread"),
      stages.length > 0 && html("span", { class: "hint" }, "Click a tick to see it on the network")),
    html("p", {}, spread.summary.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/, () => clock(stages[0].time))),
    stages.length > 0 && html("div", { id: "stages" }, bars),
    html("p", { class: "levels quiet" }, ends.map((stage) => html("span", {}, clock(stage.time)))),
    caption,
  ]);
  mark();
}

function stageCaption(stage) {
  const names = (verb, keys) => keys.length > 0 && ` ${verb} ` +
    known(keys.slice(0, 4)).map((bus) => bus.name).join(", ") +
    (keys.length > 4 ? ` and ${number(keys.length - 4)} more.` : ".");
  return [
    html("b", {}, `${clock(stage.time)}: ${number(stage.buses.size)} affected.`),
    names("Reached", stage.joined), names("Left", stage.left),
    stage.events.map((id) => eventsById.get(id)).filter(Boolean).map((event) =>
      [" ", html("a", { href: `#${event.id}` }, event.title), "."]),
  ];
}

function stageHalos(event, at, far) {
  const { buses: region, joined } = state.stage;
  const halo = (kind, members) =>
    svg("path", { class: `halo ${kind}${far ? " far" : ""}`, d: members.map((one) => outline(one, at)).join("") });
  const within = branches.filter(({ conducts, ends }) => conducts && ends.every((end) => region.has(end)));
  return [halo("affected", [...region, ...within]), halo("reached", known(joined))];
}

function sourceMark({ spread }, at, space) {
  const source = elements.get(spread.source), point = spot(source, at);
  return point ? [
    svg("circle", { class: "source-ring", cx: point.x, cy: point.y, r: 11 }),
    chip("chance source", point, "source", 46, space, source.name),
  ] : [];
}
