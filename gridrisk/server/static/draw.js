// Elements, numbers and axes. Text only ever enters the page as text nodes.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat(2)) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const path = (points, attributes) => svg("path", { d: `M${points.join("L")}`, ...attributes });

export const table = (header, rows) =>
  html("table", {}, [header, ...rows].map((row, at) =>
    html("tr", {}, row.map((text) => html(at ? "td" : "th", {}, text instanceof Node ? text : String(text))))));

/** An entry of a legend: a sample drawn in a box of 22 × 14, and what it means. */
export const key = (sample, text) => html("span", {}, svg("svg", { viewBox: "0 0 22 14" }, sample), text);

export const lineKey = (attributes, text) => key(path([[0, 7], [22, 7]], attributes), text);

export const isPercent = (unit) => ["fraction", "share", "probability"].includes(unit);

/** JSON has null for what is missing, and "inf" for infinity. */
export const number = (value) => (value === null ? NaN : Number(String(value).replace("inf", "Infinity")));

export function shown(value, unit, digits = 4, least = 1) {
  const size = Math.abs(value);
  const tiny = size > 0 && size < 1e-6;
  const options = { maximumSignificantDigits: digits, minimumSignificantDigits: value ? least : 1, notation: tiny ? "scientific" : "standard" };
  if (isPercent(unit) && !tiny) options.style = "percent";
  if (unit === "currency" && size >= 1e4) options.notation = "compact";
  return value.toLocaleString("en-US", options).replace("E", "e");
}

/** A scale over some values: `place` maps a value to 0…1, and `ticks` are [place, text] at round values. */
export function valueScale(values, unit, { log = false, margin = 0 } = {}) {
  const bend = log ? Math.log10 : (value) => value;
  const bent = values.map(bend).filter(Number.isFinite);
  let [low, high] = bent.length ? [bent.reduce((a, b) => Math.min(a, b)), bent.reduce((a, b) => Math.max(a, b))] : [0, 1];
  // In too narrow a range, rounding would look like a trend.
  const size = log ? 0.4 : Math.max(Math.abs(low), Math.abs(high));
  const pad = high - low > 1e-3 * size ? (high - low) * margin : size / 20 || 0.01;
  [low, high] = [low - pad, high + pad];
  const place = (value) => Math.min(1, Math.max(0, (bend(value) - low) / (high - low) || 0));
  let round;
  if (log && high - low > 3) round = multiples(low, high, Math.ceil((high - low) / 8)).map((power) => 10 ** power);
  else if (log && high - low > 1) round = multiples(low - 1, high, 1).flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
  else round = log ? roundValues(10 ** low, 10 ** high) : roundValues(low, high);
  round = round.filter((value) => bent.length && bend(value) >= low - 1e-9 && bend(value) <= high + 1e-9);
  // Below a millionth, percent signs only confuse.
  const tickUnit = round.some((value) => value > 0 && value < 0.99e-6) ? "1" : unit;
  return { place, ticks: round.map((value) => [place(value), shown(Number(value.toPrecision(12)), tickUnit, 10)]) };
}

function multiples(low, high, step) {
  const [first, last] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, at) => (first + at) * step + 0);
}

function roundValues(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 8));
  return multiples(low, high, power * [1, 2, 5, 10].find((n) => (high - low) / (n * power) <= 8));
}

const clipped = (text) => (text.length > 26 ? `${text.slice(0, 25)}…` : text);
const roomFor = (ticks) => 7.5 * Math.max(1, ...ticks.map(([, text]) => clipped(text).length));

/** An empty chart. Each side has a `title` and `ticks`. Gives the element, and maps from 0…1 to pixels. */
export function axes(width, across, up, { right = 24, grid = true } = {}) {
  const left = 40 + roomFor(up.ticks);
  const inner = width - left - right;
  const gaps = across.ticks.slice(1).map(([place, text], at) =>
    (place - across.ticks[at][0]) * inner - 3.75 * (text.length + across.ticks[at][1].length));
  const slanted = gaps.some((gap) => gap < 2);
  const slant = across.ticks.length < 20 ? 35 : 75;
  const [top, bottom] = [10, Math.max(370, 16 * up.ticks.length)];
  const height = bottom + 50 + (slanted ? (slant / 70) * roomFor(across.ticks) : 0);
  const x = (place) => left + place * inner;
  const y = (place) => bottom - place * (bottom - top);
  const root = svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${up.title} by ${across.title}` },
    across.ticks.map(([place, text]) => [
      path([[x(place), grid ? top : bottom], [x(place), bottom + 4]], { class: grid ? "grid" : "frame" }),
      label(clipped(text), x(place), bottom + 17, slanted ? "end" : "middle", slanted ? -slant : 0),
    ]),
    up.ticks.map(([place, text]) => [
      path([[left - 4, y(place)], [grid ? x(1) : left, y(place)]], { class: grid ? "grid" : "frame" }),
      label(clipped(text), left - 8, y(place), "end"),
    ]),
    label(across.title, x(0.5), height - 10, "middle"),
    label(up.title, 10, y(0.5), "middle", -90),
    svg("rect", { class: "frame", x: left, y: top, width: inner, height: bottom - top }));
  return { root, x, y };
}

export const label = (text, x, y, anchor, angle = 0) =>
  svg("text", { transform: `translate(${x} ${y}) rotate(${angle})`, "text-anchor": anchor, dy: "0.35em" }, text);
