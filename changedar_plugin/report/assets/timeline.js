// The score, and a lane for each kind of event. A bar lasts until its outage or fault ended.

const LANES = [
  ["Outages", ["outage", "restoration"]],
  ["Transients", ["transient"]],
  ["Changes", ["change", "system_wide"]],
  ["Sensor faults", ["sensor_fault"]],
];
const [LANE_LEFT, LANE_RIGHT, SCORE_HEIGHT, ROW_HEIGHT, MOST_ROWS] = [92, 10, 46, 14, 5];
const STEPS = [
  ...[0.1, 0.5, 1, 5, 15, 30].map((n) => n * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14, 28, 91, 364, 3640].map((n) => n * DAY),
];
const lasts = (event) => event.kind === "outage" || event.kind === "sensor_fault";
// An alert may also expire, or be withdrawn.
const seenToEnd = (event) => ["restored", "recovered"].includes(event.ending?.reason);
const endOf = (event) => (lasts(event) ? event.ending?.time ?? data.end : event.time);

function drawTimeline(events) {
  const picture = byId("timeline"), right = picture.clientWidth - LANE_RIGHT;
  const x = (time) => LANE_LEFT + (right - LANE_LEFT) * (time - state.start) / (state.end - state.start);
  const parts = scoreLane(x), marks = SEVERITIES.map(() => []); // the gravest lie on top
  let top = parts.length ? SCORE_HEIGHT + 6 : 0;
  for (const [title, kinds] of LANES) {
    if (!data.events.some((event) => kinds.includes(event.kind))) continue;
    parts.push(svg("text", { y: top + 14 }, title));
    const rows = [], rowOf = new Map();
    for (const event of events.filter((one) => kinds.includes(one.kind))) {
      if (endOf(event) < state.start || event.time >= state.end) continue;
      const [from, to] = [Math.max(x(event.time), LANE_LEFT), Math.min(x(endOf(event)), right)];
      let row = rowOf.get(event.resolves[0]) ?? rows.findIndex((taken) => taken + 11 < from);
      if (row < 0) row = rows.length < MOST_ROWS ? rows.length : rows.indexOf(Math.min(...rows));
      rows[row] = Math.max(rows[row] ?? 0, to);
      rowOf.set(event.id, row);
      const y = top + 10 + row * ROW_HEIGHT;
      if (to > from) {
        const bar = { x: from, y: y - 3, width: to - from, height: 6 };
        parts.push(svg("rect", { class: `lasting ${tone(event)}`, ...bar }));
      }
      if (event.time < state.start) continue;
      const mark = marker(event, from, y);
      mark.dataset.id = event.id;
      marks[rank(event)].push(replace(mark, [svg("title", {}, `${moment(event.time)} ${event.title}`)]));
    }
    top += 8 + Math.max(rows.length, 1) * ROW_HEIGHT;
  }
  sized(picture, top + 20);
  const cursor = svg("path", { id: "cursor", class: "cursor" });
  const brush = svg("rect", { id: "brush", class: "brush", height: top });
  replace(picture, [timeAxis(x, top, right - LANE_LEFT), parts, cursor, marks, brush]);
  picture.showCursor = ({ time }) =>
    cursor.setAttribute("d", time < state.start || time >= state.end ? "" : `M${x(time)} 0V${top}`);
  if (state.event) picture.showCursor(state.event);
  byId("whole-period").hidden = state.start === data.start && state.end === data.end;
}

function scoreLane(x) {
  const { step, values } = data.scores, highest = Math.max(10, ...values);
  if (values.every((value) => value === null)) return [];
  const y = (score) => SCORE_HEIGHT - (SCORE_HEIGHT - 4) * Math.log1p(score) / Math.log1p(highest);
  let outline = "";
  values.forEach((score, bin) => {
    const time = data.start + bin * step;
    if (score === null || time + step <= state.start || time >= state.end) return;
    if (values[bin - 1] == null || !outline) outline += `M${x(Math.max(time, state.start))} ${y(0)}`;
    outline += `V${y(score).toFixed(1)}H${x(Math.min(time + step, state.end)).toFixed(1)}`;
    if (values[bin + 1] == null || time + step >= state.end) outline += `V${y(0)}`;
  });
  return [
    svg("text", { y: 22 }, "Score", svg("title", {}, "On a logarithmic scale")),
    svg("text", { y: 36, style: "font-size: 9px" }, `0–${number(highest)} bits`),
    svg("path", { class: "score", d: outline }),
  ];
}

function timeAxis(x, bottom, width) {
  const least = Math.max((state.end - state.start) * 90 / width, data.interval);
  const step = STEPS.find((one) => one >= least) ?? least, ticks = [];
  const first = Math.ceil((state.start + offset(state.start)) / step) * step;
  for (let wall = first; wall - offset(wall) < state.end; wall += step) {
    const time = wall - offset(wall - offset(wall));
    const label = { x: x(time), y: bottom + 14, "text-anchor": "middle" };
    ticks.push(svg("path", { class: "rule", d: `M${x(time)} 0V${bottom + 3}` }));
    if (x(time) < LANE_LEFT + width - 20) {
      ticks.push(svg("text", label, wall % DAY ? clock(time, step) : date(time)));
    }
  }
  return ticks;
}

function watchTimeline(onChoice, onZoom) {
  const picture = byId("timeline"), at = (e) => e.clientX - picture.getBoundingClientRect().left;
  let from = null;
  picture.onpointerdown = (e) => {
    if (e.target.dataset.id) return onChoice(e.target.dataset.id);
    from = at(e);
    picture.setPointerCapture(e.pointerId);
  };
  picture.onpointermove = (e) => {
    if (from === null) return;
    filled(byId("brush"), { x: Math.min(from, at(e)), width: Math.abs(at(e) - from) }, []);
  };
  picture.onpointercancel = () => {
    from = null;
    byId("brush").removeAttribute("width");
  };
  picture.onpointerup = (e) => {
    const width = picture.clientWidth - LANE_LEFT - LANE_RIGHT, span = state.end - state.start;
    const time = (x) => state.start + span * Math.min(Math.max((x - LANE_LEFT) / width, 0), 1);
    const [start, end] = extent([time(from), time(at(e))]);
    const dragged = from !== null && Math.abs(at(e) - from) > 5 && end - start >= 2 * data.interval;
    picture.onpointercancel();
    if (dragged) onZoom(start, end);
  };
}
