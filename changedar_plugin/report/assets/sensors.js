// A card for each sensor that changed: its levels, and its readings around the event.

// Three digits, or as many more as it takes to tell the two levels apart.
function decimalsFor({ before, after }) {
  const largest = Math.max(Math.abs(before), Math.abs(after)), step = Math.abs(after - before);
  const needed = [largest && 2 - Math.floor(Math.log10(largest)), step && 1 - Math.floor(Math.log10(step))];
  return Math.min(Math.max(0, ...needed), 9);
}

function relativeStep({ before, after, what }) {
  // An angle has no natural zero, and a share of nothing, or of a negative level, misleads.
  if (before <= 0 || after === null || after < 0 || what.endsWith("angle")) return "";
  const change = 100 * (after / before - 1);
  if (Math.abs(change) >= 1000 || Math.abs(change) < 0.05) return "";
  return `${change > 0 ? "+" : ""}${number(change, Math.abs(change) < 10 ? 1 : 0)}%`;
}

function showSensors(event) {
  const cards = event.sensors.map((sensor, n) => {
    const shown = (value) => (value === null ? "no data" : number(value, decimalsFor(sensor)));
    const what = sensor.what[0].toUpperCase() + sensor.what.slice(1);
    const after = sensor.after === null ? "no data" : `${shown(sensor.after)} ${sensor.unit}`;
    return html("div", { class: "sensor" },
      html("p", { title: sensor.where }, html("b", { class: "number" }, `${n + 1}`), sensor.where),
      html("p", { class: "levels" },
        html("span", {}, `${what} `, html("b", {}, `${shown(sensor.before)} → ${after}`.trim())),
        html("span", { class: "quiet" }, relativeStep(sensor))),
      sensor.excerpt ? svg("svg", { role: "img" }) : html("p", { class: "quiet" }, sensor.tag));
  });
  const around = `±${duration(data.ticksAround * data.interval)}`;
  const heading = `Sensors before and ${event.kind === "transient" ? "during" : "after"}`;
  replace(byId("sensors"), [
    html("div", { class: "bar" }, html("h3", {}, heading),
      event.sensors.some((sensor) => sensor.excerpt) && html("span", { class: "hint" }, around)),
    html("div", { class: cards.length > 3 ? "cards" : "cards few" }, cards),
    !cards.length && html("p", { class: "quiet" }, "None listed."),
  ]);
  event.sensors.forEach((sensor, n) => sensor.excerpt && drawExcerpt(cards[n].lastChild, sensor, event));
}

function drawExcerpt(picture, sensor, event) {
  const [width, height] = sized(picture), { excerpt, before, after } = sensor;
  const [low, high] = extent([...excerpt, before, after].filter((value) => value !== null));
  const floor = height - 12, x = (n) => width * n / excerpt.length, onset = x(data.ticksAround);
  const y = (value) => floor - 3 - (floor - 7) * (high > low ? (value - low) / (high - low) : 0.5);
  const level = (value, from, to) =>
    value !== null && svg("path", { class: "level", d: `M${from} ${y(value)}H${to}` });
  const isBack = (value, n) =>
    n > data.ticksAround && value !== null && Math.abs(value - before) < Math.abs(value - after);
  const back = event.kind === "transient" ? excerpt.findIndex(isBack) : -1;
  const end = back < 0 ? width : x(back);
  // Each reading is drawn across its tick, so that a step stands at the event's time.
  const d = excerpt.map((value, n) => (value === null ? "" :
    `${excerpt[n - 1] == null ? `M${x(n)} ` : "V"}${y(value).toFixed(1)}H${x(n + 1).toFixed(1)}`)).join("");
  const caption = svg("text", { y: height - 2 }, sensor.tag);
  filled(picture, { "aria-label": `Readings of ${sensor.tag}` }, [
    svg("rect", { class: "after", x: onset, y: 1, width: end - onset, height: floor }),
    svg("path", { class: "onset", d: `M${onset} 1v${floor}` }),
    level(before, 0, onset), level(after, onset, end), svg("path", { class: "excerpt", d }), caption,
  ]);
  picture.onpointermove = (e) => {
    const share = (e.clientX - picture.getBoundingClientRect().left) / picture.clientWidth;
    const n = Math.min(Math.max(Math.floor(share * excerpt.length), 0), excerpt.length - 1);
    const value = excerpt[n] === null ? "no data" : `${number(excerpt[n], decimalsFor(sensor))} ${sensor.unit}`;
    caption.textContent = `${clock(event.time + (n - data.ticksAround) * data.interval)} · ${value}`;
  };
  picture.onpointerleave = () => { caption.textContent = sensor.tag; };
}
