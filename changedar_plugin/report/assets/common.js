// The data, and how nodes, times and numbers are made from them.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const state = { event: null, stage: null, start: data.start, end: data.end, zone: "UTC", only: null };
const SEVERITIES = ["info", "warning", "critical"];
const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];

// Strings become text nodes. Nothing on this page is ever parsed as markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return replace(node, children);
}
function replace(node, children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}
const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS(byId("map").namespaceURI, tag), attributes, children);

function sized(picture, height = picture.clientHeight) {
  picture.setAttribute("viewBox", `0 0 ${picture.clientWidth} ${height}`);
  return [picture.clientWidth, height];
}

function extent(values) {
  return values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

const bounds = (points) => ["x", "y"].map((axis) => extent(points.map((point) => point[axis])));

// Milliseconds by which the clock of the chosen zone is ahead of UTC.
const offset = (time) => (state.zone === "UTC" ? 0 : -new Date(time).getTimezoneOffset() * MINUTE);
const stamp = (time) => new Date(time + offset(time)).toISOString();
const date = (time) => stamp(time).slice(0, 10);
const clock = (time, step = data.interval) =>
  stamp(time).slice(11, step % SECOND ? 23 : step % MINUTE ? 19 : 16);
const moment = (time) => `${date(time)} ${clock(time)}`;

function duration(length) {
  const units = [[DAY, "d"], [HOUR, "h"], [MINUTE, "min"], [SECOND, "s"], [1, "ms"]];
  const first = units.findIndex(([size]) => length >= size);
  if (first < 0) return "0 s";
  const parts = units.slice(first, first + 2).map(([size, unit]) => {
    const count = Math.floor(length / size);
    length -= count * size;
    return count ? `${count} ${unit}` : "";
  });
  return parts.join(" ").trim();
}

const number = (value, decimals = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals })
    .replace("-", "−");
const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
const percent = (share) => (share < 0.005 ? "<1%" : `${Math.round(100 * share)}%`);
const rank = (event) => SEVERITIES.indexOf(event.severity);
const tone = (event) => (event.kind === "restoration" ? "restored" : event.severity);

// Kinds differ in shape, so that they can be told apart without colour.
const SHAPES = {
  outage: "m-6 -5h12l-6 11z",
  restoration: "m-6 5h12l-6 -11z",
  sensor_fault: "m-4.5 -4.5h9v9h-9z",
  transient: "m-5.5 -5.5h11l-11 11h11z",
  change: "m-6 0l6 -6l6 6l-6 6z",
};
const CIRCLE = "m-5 0a5 5 0 0 0 10 0a5 5 0 0 0 -10 0";
const marker = (event, x, y) =>
  svg("path", { class: `marker ${tone(event)}`, d: `M${x} ${y}${SHAPES[event.kind] ?? CIRCLE}` });
