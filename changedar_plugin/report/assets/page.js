// The totals, the list and the chosen event. The address's fragment is that event's id.

const eventsById = new Map(data.events.map((event) => [event.id, event]));
const FILTERS = [
  ...[...SEVERITIES].reverse().map((name) => [name, name, (event) => event.severity === name]),
  ["not restored", "critical", (event) =>
    event.kind === "outage" && !event.false_alarm && !(seenToEnd(event) && event.ending.time < data.end)],
];
const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
let listed = [];

function searchText(event) {
  const named = [...event.suspects, ...known(event.elements)].map((one) => one.name);
  const keys = [...event.elements, ...event.suspects.map((one) => one.element)];
  const sensors = event.sensors.flatMap((sensor) => [sensor.tag, sensor.where]);
  return [event.id, event.summary, ...named, ...keys, ...sensors].join("\n").toLowerCase();
}

function showTotals() {
  replace(byId("totals"), FILTERS.map(([name, colour, keeps]) => {
    const total = data.events.filter(keeps).length;
    const button = html("button", { class: total ? colour : "none", title: "Show only these" },
      html("b", {}, number(total)), name);
    button.onclick = () => {
      state.only = state.only === keeps ? null : keeps;
      for (const other of byId("totals").children) {
        other.setAttribute("aria-pressed", other === button && state.only !== null);
      }
      showEvents();
    };
    return button;
  }));
}

function showEvents() {
  const words = byId("search").value.trim().toLowerCase();
  const matching = data.events.filter((event) =>
    (state.only?.(event) ?? true) && (!words || (event.text ??= searchText(event)).includes(words)));
  listed = matching.filter((event) => event.time >= state.start && event.time < state.end);
  drawTimeline(matching);
  const rows = listed.map((event, n) => [
    (!n || date(event.time) !== date(listed[n - 1].time)) && html("h3", {}, date(event.time)),
    html("a", { id: `row-${event.id}`, href: `#${event.id}`, class: tone(event), title: event.summary },
      svg("svg", { "aria-label": event.severity }, marker(event, 5, 5)),
      html("time", {}, clock(event.time)),
      html("span", {}, event.title.replace(/ \([\d.]+ kV\)$/, "")),
      event.suspects.slice(0, 1).map(({ name, probability }) =>
        html("small", {}, `${percent(probability)} ${name}`))),
  ]);
  replace(byId("events"), rows.length ? rows : [html("p", { class: "quiet" }, "No events match.")]);
  markRow();
}

function markRow() {
  const list = byId("events"), row = byId(`row-${state.event?.id}`);
  list.querySelector("[aria-current]")?.removeAttribute("aria-current");
  if (!row) return;
  row.setAttribute("aria-current", "true");
  const below = row.offsetTop - list.scrollTop;
  if (below < 24 || below + row.offsetHeight > list.clientHeight) {
    list.scrollTop = row.offsetTop - list.clientHeight / 2;
  }
}

function facts(event) {
  const link = (id, text) => (eventsById.has(id) ? html("a", { href: `#${id}` }, text) : text);
  const later = (time) => `${date(time) === date(event.time) ? clock(time) : moment(time)}` +
    (time < event.time ? ", then revised" : `, after ${duration(time - event.time)}`);
  const list = [["Began", `${moment(event.time)} ${state.zone}`], ["Reported", later(event.reported_at)]];
  if (event.planned) list.push(["Planned", event.planned]);
  if (event.note) list.push(["Closed with the note", event.note]);
  if (lasts(event) && !event.false_alarm) {
    const label = event.kind === "outage" ? "Restored" : "Recovered";
    list.push([label, seenToEnd(event) ? link(event.ending.by, later(event.ending.time)) : "not seen"]);
  }
  for (const outage of event.resolves.map((id) => eventsById.get(id)).filter(Boolean)) {
    list.push(["Ends the outage of", link(outage.id, moment(outage.time))]);
  }
  const gone = event.elements.filter((key) => !elements.has(key));
  list.push(["Score", count(Math.round(event.score), "bit")], ["Region", count(event.elements.length, "element")]);
  if (gone.length) list.push(["No longer in the topology", gone.slice(0, 8).join(", ") + (gone[8] ? ", …" : "")]);
  return html("dl", {}, list.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

function showEvent(event) {
  if (event !== state.event) state.stage = null;
  state.event = event;
  document.querySelector("article").className = `card ${tone(event)}`;
  const opening = `${event.title}.`;
  replace(byId("story"), [
    html("h2", {}, html("span", { class: "badge" }, event.severity), html("span", {}, event.title)),
    html("p", {}, event.summary.startsWith(opening) ? event.summary.slice(opening.length).trim() : event.summary),
    facts(event),
  ]);
  replace(byId("suspects"), !event.suspects.length ? [] : [
    html("div", { class: "bar" }, html("h3", {}, "Suspects")),
    event.suspects.map(({ element, name, probability }) => html("div", { class: "suspect-row" },
      html("span", { class: "suspect-name", title: name },
        html("span", { class: "quiet" }, `${element.replace(":", " ")} `), name),
      html("div", { class: "share" }, html("div", { style: `width: ${100 * probability}%` })),
      html("b", {}, percent(probability)))),
  ]);
  showSpread(event);
  showSensors(event);
  showNetwork(event);
  byId("timeline").showCursor(event);
  markRow();
}

function showAll() {
  byId("period").textContent = `${moment(data.start)} to ${moment(data.end)} ${state.zone}`;
  byId("zone").textContent = `Show ${state.zone === "UTC" ? localZone : "UTC"} time`;
  showEvents();
  if (state.event) showEvent(state.event);
}

function begin() {
  const choose = (id) => { location.hash = id; };
  const zoom = (start, end) => {
    Object.assign(state, { start, end });
    showEvents();
  };
  const weight = (event) => 2 * rank(event) + (event.kind === "outage");
  const gravest = [...data.events].sort((a, b) => weight(b) - weight(a) || b.score - a.score)[0];
  const addressed = () => eventsById.get(location.hash.slice(1)) ?? gravest;
  byId("interactive").hidden = false;
  byId("zone").hidden = localZone === "UTC";
  if (!gravest) {
    document.querySelector("main").hidden = true;
    byId("interactive").append(html("p", { id: "nothing" }, byId("no-events").textContent));
  }
  state.event = addressed();
  showTotals();
  showAll();
  watchTimeline(choose, zoom);
  watchMap();
  byId("whole-period").onclick = () => zoom(data.start, data.end);
  byId("search").oninput = showEvents;
  byId("zone").onclick = () => {
    state.zone = state.zone === "UTC" ? localZone : "UTC";
    showAll();
  };
  let width = innerWidth; // a phone changes the height whenever it is scrolled
  onresize = () => {
    if (width !== innerWidth) showAll();
    width = innerWidth;
  };
  onhashchange = () => gravest && showEvent(addressed());
  onkeydown = (e) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[e.key], next = listed[listed.indexOf(state.event) + step];
    if (next && !e.altKey && e.target !== byId("search")) choose(next.id);
  };
}

begin();
