// The charts. Each gives [its element, the entries of its legend].

import { axes, html, key, label, lineKey, number, path, shown, svg, valueScale } from "./draw.js";

const HEAT = [[255, 255, 204], [254, 217, 118], [253, 141, 60], [227, 26, 28], [128, 0, 38]];
const LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c564b", "#7f3fbf", "#999933", "#882255", "#888888"];
const MARKS = { expected_loss: "#5b6673", value_at_risk: "#e69f00", expected_shortfall: "#b3261e" };
const NO_SIDE = { title: "", texts: [""], places: [0.5], ticks: [], joined: 0 };

function heat(place) {
  const at = Math.min(Math.floor(place * 4), 3);
  return `rgb(${HEAT[at].map((low, part) => Math.round(low + (HEAT[at + 1][part] - low) * (place * 4 - at)))})`;
}

const valueTitle = (view) => view.value_title + (view.log ? ", log scale" : "");

/** The cells of a view, as rows of objects. */
function cellsOf(view) {
  return view.values.map((values, row) => values.map((stored, column) => {
    const [value, status] = [number(stored), view.status[row][column]];
    return {
      row, column, value,
      state: status === "done" && Number.isNaN(value) ? "undefined" : status,
      error: number(view.errors[row][column]),
      warning: view.warnings[row][column],
      breached: view.breached[row][column],
    };
  }));
}

function tooltip(view, cell) {
  const place = [[view.x, cell.column], [view.y, cell.row]].filter(([side]) => side).map(([side, at]) => `${side.name} = ${side.texts[at]}`);
  const error = cell.error > 0 ? ` ± ${shown(cell.error, view.unit, 2)}` : "";
  const result = cell.state === "done" ? shown(cell.value, view.unit, 4, 4) + error : cell.state;
  return [result + (cell.breached ? ", in breach" : ""), ...place, cell.warning].filter(Boolean).join("\n");
}

/** A shape that stands for a cell: it has a tooltip, and the page finds its row and column when it is clicked. */
function pickable(view, cell, tag, attributes) {
  const shape = svg(tag, { ...attributes, "data-row": cell.row, "data-column": cell.column }, svg("title", {}, tooltip(view, cell)));
  shape.classList.add("pick", cell.state);
  return shape;
}

const cross = (x, y, size) => svg("path", { class: "cross", d: `M${x - size},${y - size}l${2 * size},${2 * size}m0,${-2 * size}l${-2 * size},${2 * size}` });
const triangle = (x, y, size) => svg("polygon", { class: "warning", points: `${x - size},${y + size} ${x + size},${y + size} ${x},${y - size}` });

function stateKeys(cells) {
  const box = (state) => svg("rect", { class: state, x: 4, width: 14, height: 14, stroke: "#9aa5b1" });
  const has = (state) => cells.some((cell) => cell.state === state);
  return [
    has("failed") && key([box("failed"), cross(11, 7, 4)], "failed"),
    has("pending") && key(box("pending"), "pending"),
    has("undefined") && key(box("undefined"), "undefined"),
    cells.some((cell) => cell.warning) && key(triangle(11, 7, 5), "accuracy warning"),
  ].filter(Boolean);
}

export function heatMap(view, chosen) {
  const [rows, across, up] = [cellsOf(view), view.x ?? NO_SIDE, view.y ?? NO_SIDE];
  const cells = rows.flat();
  const side = ({ title, ticks, texts }) => ({ title, ticks: ticks.map((at) => [(at + 0.5) / texts.length, texts[at]]) });
  const { root, x, y } = axes(760, side(across), side(up), { right: 125, grid: false });
  const corner = (row, column) => [x(column / across.texts.length), y(row / up.texts.length)];
  const [width, height] = [corner(0, 1)[0] - x(0), y(0) - corner(1, 0)[1]];
  const box = ({ row, column }) => ({ x: corner(row, column)[0], y: corner(row + 1, column)[1], width, height });
  const scale = valueScale(cells.map((cell) => cell.value), view.unit, { log: view.log });
  const size = Math.min(5, width / 4, height / 4);
  let frontier = "";
  for (const cell of cells) {
    const { row, column } = cell;
    const [{ x: left, y: top }, place] = [box(cell), scale.place(cell.value)];
    root.append(pickable(view, cell, "rect", { ...box(cell), class: "tile", fill: heat(place) }));
    if (cell.state === "failed") root.append(cross(left + width / 2, top + height / 2, size));
    if (cell.warning) root.append(triangle(left + width - 1.4 * size, top + 1.4 * size, size));
    if (cell.state === "done" && width > 56 && height > 20) {
      const text = label(shown(cell.value, view.unit, 3, 3), left + width / 2, top + height / 2, "middle");
      Object.assign(text.style, { fill: place > 0.6 ? "#fff" : "", pointerEvents: "none" });
      root.append(text);
    }
    if (!cell.breached) continue;
    for (const step of [0, 1]) {
      if (!rows[row][column + 2 * step - 1]?.breached) frontier += `M${corner(row, column + step)}v${-height}`;
      if (!rows[row + 2 * step - 1]?.[column].breached) frontier += `M${corner(row + step, column)}h${width}`;
    }
  }
  if (frontier) root.append(svg("path", { class: "casing", d: frontier }), svg("path", { class: "limit", d: frontier }));
  if (chosen) root.append(svg("rect", { class: "ring", ...box(chosen) }));

  for (let step = 0; step < 90; step++) {
    root.append(svg("rect", { class: "tile", x: x(1) + 16, y: y((step + 1) / 90), width: 16, height: 4, fill: heat((step + 0.5) / 90) }));
  }
  root.append(...scale.ticks.map(([place, text]) => label(text, x(1) + 38, y(place), "start")), label(valueTitle(view), 748, y(0.5), "middle", -90));
  const outline = () => svg("rect", { class: "limit", fill: "none", x: 3, y: 2, width: 16, height: 10 });
  return [root, [...view.bounds.map((bound) => key(outline(), `${bound.side} the limit of ${bound.text}`)), ...stateKeys(cells)]];
}

export function lines(view, chosen) {
  const [rows, across] = [cellsOf(view), view.x ?? NO_SIDE];
  const cells = rows.flat();
  const band = (cell) => [-2, 2].map((errors) => cell.value + errors * (cell.error || 0));
  const limits = view.bounds.map((bound) => bound.value).filter((value) => value !== null);
  const scale = valueScale([...cells.flatMap(band), ...limits], view.unit, { log: view.log, margin: 0.07 });
  const inset = across.joined ? 0.03 : Math.max(0.5 / across.texts.length, 0.02);
  const along = (column) => inset + (1 - 2 * inset) * across.places[column];
  const ticks = across.ticks.map((at) => [along(at), across.texts[at]]);
  const { root, x, y } = axes(760, { title: across.title, ticks }, { title: valueTitle(view), ticks: scale.ticks });
  const point = (cell, value = cell.value) => [x(along(cell.column)), y(scale.place(value))];
  // A cell without a value stands on the floor of the chart, where it cannot be taken for one.
  const spot = (cell) => (cell.state === "done" ? point(cell) : [x(along(cell.column)), y(0)]);

  for (const limit of limits) root.append(path([0, 1].map((end) => [x(end), y(scale.place(limit))]), { class: "limit dashed" }));
  for (const cell of cells) {
    const [colour, before, [cx, cy]] = [LINES[cell.row], rows[cell.row][cell.column - 1], spot(cell)];
    if (cell.state === "done" && before?.state === "done" && cell.column < across.joined) {
      const edge = (each) => band(each).map((value) => point(each, value));
      root.append(svg("polygon", { class: "band", fill: colour, points: [...edge(before), ...edge(cell).reverse()].join(" ") }));
      root.append(path([point(before), point(cell)], { class: "line", stroke: colour }));
    } else if (cell.state === "done") {
      root.append(path(band(cell).map((value) => point(cell, value)), { class: "band", stroke: colour, "stroke-width": 9 }));
    }
    const size = cell.column < across.joined ? Math.min(3.5, 200 / across.joined) : across.texts.length - across.joined < 50 ? 5 : 3;
    const shape = cell.state === "done"
      ? pickable(view, cell, "circle", { cx, cy, r: size, fill: colour, stroke: "transparent", "stroke-width": 2 * size })
      : pickable(view, cell, "rect", { x: cx - 6, y: cy - 6, width: 12, height: 12, stroke: colour });
    root.append(shape);
    if (cell.state === "failed") root.append(cross(cx, cy, 3.5));
    if (cell.breached) root.append(svg("circle", { class: "breach", cx, cy, r: size + 3 }));
    if (cell.warning) root.append(triangle(cx, cy - 15, 4));
  }
  if (chosen) {
    const [cx, cy] = spot(rows[chosen.row][chosen.column]);
    root.append(svg("circle", { class: "ring", cx, cy, r: 9 }));
  }
  const banded = cells.some((cell) => scale.place(band(cell)[1]) - scale.place(band(cell)[0]) > 0.004);
  return [root, [
    ...(view.y?.texts ?? []).map((text, row) => lineKey({ class: "line", stroke: LINES[row] }, `${view.y.by || view.y.name} = ${text}`)),
    ...(banded ? [key(svg("rect", { class: "band", width: 22, height: 14 }), "± 2 × error")] : []),
    ...view.bounds.map((bound) => key([bound.value === null ? [] : path([[0, 7], [22, 7]], { class: "limit dashed" }), svg("circle", { class: "breach", cx: 11, cy: 7, r: 5 })], `${bound.side} the limit of ${bound.text}`)),
    ...stateKeys(cells),
  ]];
}

/** A panel for each scenario, all on one scale. */
export function fans(fan) {
  const [times, colour] = [fan.horizons.map(number), LINES[0]];
  const across = valueScale([0, 1.03 * times.at(-1)], "1");
  const up = valueScale(fan.bands.flatMap((band) => [band.low, band.high]).flat(2).map((value) => 1.05 * number(value)), fan.unit);
  const shade = (band) => ({ class: "fan", fill: colour, opacity: 0.6 * band.shade });
  const panels = fan.panels.map((name, row) => {
    const { root, x, y } = axes(495, { ...across, title: fan.time_title }, { ...up, title: fan.value_title });
    const point = (values) => (at) => [x(across.place(times[at])), y(up.place(values[row][at]))];
    const text = (values, at) => shown(values[row][at], fan.unit, 4, 4);
    // A cell without a result leaves a gap.
    const runs = [[]];
    times.forEach((_, at) => (fan.expected[row][at] === null ? runs.push([]) : runs.at(-1).push(at)));
    for (const run of runs.filter((each) => each.length)) {
      const edges = (band) => [...run.map(point(band.low)), ...run.map(point(band.high)).reverse()];
      root.append(...fan.bands.map((band) => svg("polygon", { ...shade(band), points: edges(band).join(" ") })));
      root.append(path(run.map(point(fan.expected)), { class: "line", stroke: "#000" }));
    }
    for (const at of runs.flat().slice(1)) {
      const [[cx, cy], warning] = [point(fan.expected)(at), fan.warnings[row][at]];
      const ranges = fan.bands.map((band) => `${band.text}: ${text(band.low, at)} to ${text(band.high, at)}`);
      const about = [`${fan.time} = ${times[at]}`, `expected loss: ${text(fan.expected, at)}`, ...ranges, warning];
      root.append(svg("circle", { cx, cy, r: 3, stroke: "transparent", "stroke-width": 12 }, svg("title", {}, about.filter(Boolean).join("\n"))));
      if (warning) root.append(triangle(cx, cy - 15, 4));
    }
    return html("div", {}, html("h3", {}, name), root);
  });
  return [panels, [
    lineKey({ class: "line", stroke: "#000" }, "expected loss"),
    ...fan.bands.map((band) => key(svg("rect", { ...shade(band), width: 22, height: 14 }), band.text)),
    ...(fan.warnings.flat().some(Boolean) ? [key(triangle(11, 7, 5), "accuracy warning")] : []),
  ]];
}

export function distribution(tail) {
  const across = valueScale([...tail.loss, ...tail.marks.map((mark) => mark.value)], tail.unit, { margin: 0.03 });
  const up = valueScale([1, ...tail.probability], "probability", { log: true });
  const { root, x, y } = axes(495, { ...across, title: tail.value_title }, { ...up, title: "Probability of a larger loss, log scale" });
  const style = (mark) => ({ class: `line dashed ${mark.measure}`, stroke: MARKS[mark.measure] });
  root.append(
    ...tail.marks.map((mark) => path([0, 1].map((end) => [x(across.place(mark.value)), y(end)]), style(mark))),
    path(tail.loss.map((loss, at) => [x(across.place(loss)), y(up.place(tail.probability[at]))]), { class: "line tail", stroke: LINES[0] }),
  );
  return [root, tail.marks.map((mark) => lineKey(style(mark), mark.text))];
}
