// The page. All that it shows follows from its URL: a control edits the URL, and `show` draws it.

import { distribution, fans, heatMap, lines } from "./charts.js";
import { html, isPercent, number, shown, table } from "./draw.js";

const POLL_MILLISECONDS = 3000;
const MOST_FAILURES = 100;
const ASKED = ["level", "threshold", "tranche"];
const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");

let store, view; // As the server last described them.
let turn = 0; // An answer that arrives after a newer question is dropped.

// ---- The server

async function request(path, parameters = []) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, { headers }).catch(() => {
    throw new Error("The server does not answer. Is gridrisk serve still running?");
  });
  byId("login").hidden = response.status !== 401;
  if (response.status === 401) throw new Error(token ? "That token is wrong." : "");
  if (!response.ok) throw new Error((await response.json()).detail);
  return response;
}

const get = async (path, parameters) => (await request(path, parameters)).json();
const api = (route, name = store.name) => `api/stores/${encodeURIComponent(name)}${route}`;
const drawing = (route, name = store.name) => `explorer/${encodeURIComponent(name)}/${route}`;
const selecting = (place) => Object.entries(place).map(([name, value]) => ["where", `${name}=${value}`]);

/** The parameters of a query for what the view shows. */
function viewQuery() {
  const currency = byId("currency").checked;
  return [["measure", view.measure], ["currency", currency], ...selecting(pairs(address(), "where"))];
}

// ---- The URL

const address = () => new URLSearchParams(location.search);

/** The values of a repeated parameter such as where=level=0.999, by name. */
const pairs = (url, name) => Object.fromEntries(url.getAll(name).map((text) => text.split(/=(.*)/s, 2)));

/** The URL with some parameters replaced: null removes one, and an object becomes pairs. */
function edited(changes) {
  const url = address();
  for (const [name, value] of Object.entries(changes)) {
    url.delete(name);
    if (typeof value !== "object") url.set(name, value);
    else for (const pair of Object.entries(value ?? {})) url.append(name, pair.join("="));
  }
  url.sort();
  return `?${url}`.replaceAll("%3D", "=");
}

function go(search) {
  history.pushState(null, "", search);
  show();
}

const only = (place, keep) => Object.fromEntries(Object.entries(place).filter(([name]) => keep(name)));

/** A side may be placed by a coordinate: a key that moves along its axis. */
const shownBy = (side) => side?.by || side?.name;
const axisOf = (name) => view.controls.find((control) => control.coordinates.some(([each]) => each === name))?.name ?? name;

// ---- Showing

function complain(error) {
  byId("error").textContent = error?.message ?? "";
  byId("error").hidden = !error?.message;
}

/** When it only `follows` a sweep, the controls are left alone: someone may be using one. */
async function show(follows = false) {
  const mine = ++turn;
  const current = async (answer) => {
    const found = await answer;
    if (mine !== turn) throw new Error();
    return found;
  };
  main.ariaBusy = "true";
  try {
    const [url, names] = [address(), await current(get("api/stores"))];
    if (!names.length) throw new Error("The served folder holds no store yet. Run a sweep, and reload.");
    const name = url.get("store") ?? names[0];
    offer(byId("store"), names.map((each) => [each, each]), name);
    const asked = [...url].filter(([key]) => !["store", "cell", "side"].includes(key));
    const described = await current(get(api("", name)));
    [store, view] = [described, await current(get(drawing("view", name), asked))];
    // With the defaults written out, the URL restores this view whatever becomes of the store.
    const [x, y] = [shownBy(view.x) ?? null, shownBy(view.y) ?? ""];
    const where = { ...pairs(url, "where"), ...view.fixed };
    history.replaceState(null, "", edited({ store: name, measure: view.measure, kind: view.kind, x, y, where }));
    showStore();
    if (!follows || main.classList.contains("stale")) showControls(url);
    const chosen = chosenCell(pairs(url, "cell"));
    showChart(chosen);
    main.hidden = false;
    main.classList.remove("stale");
    complain(null);
    await Promise.all([showFan(current), showCell(chosen, current), showFrontier(current), showSensitivity(current), showFailures(current)]);
  } catch (error) {
    if (mine !== turn) return;
    main.classList.add("stale");
    complain(error);
  }
  main.ariaBusy = "false";
}

function offer(select, options, value) {
  select.replaceChildren(...options.map(([each, text]) => new Option(text, each)));
  select.value = value;
}

function showStore() {
  const { cells, done, pending, failed, running } = store.status;
  const count = (n) => n.toLocaleString("en-US");
  const parts = [`${count(done)} of ${count(cells)} cells done`, pending && `${count(pending)} pending`, failed && `${count(failed)} failed`, running && "running"];
  byId("status").textContent = parts.filter(Boolean).join(" · ");
  byId("about").textContent = store.provenance.description ?? "";
  const notes = store.provenance.notes ?? [];
  byId("assumed").hidden = !notes.length;
  byId("assumed").lastChild.replaceChildren(...notes.map((note) => html("p", {}, note)));
  document.title = `${store.name} · gridrisk`;
  const flat = (value, name) => value && typeof value === "object" && !Array.isArray(value)
    ? Object.entries(value).flatMap(([key, each]) => flat(each, name ? `${name} › ${key}` : key))
    : [[name, value]];
  const facts = flat({ "last stored": store.status.updated ? new Date(store.status.updated).toLocaleString() : "never", ...only(store.provenance, (name) => name !== "notes") });
  byId("provenance").lastChild.replaceChildren(table(["What", "Value"], facts));
}

function showControls(url) {
  const measures = Object.entries(store.outputs).filter(([, spec]) => spec.unit !== "text");
  measures.sort(([a], [b]) => a.endsWith("_error") - b.endsWith("_error"));
  offer(byId("measure"), measures.map(([name, spec]) => [name, spec.description]), view.measure);
  const dimensions = view.controls.flatMap((control) => [[control.name, control.title], ...control.coordinates]);
  offer(byId("x"), dimensions, shownBy(view.x));
  offer(byId("y"), [...dimensions, ["", "(none)"]], shownBy(view.y) ?? "");
  byId("kind").value = view.kind;
  byId("y-name").textContent = view.kind === "surface" ? "Up" : "A line for each";

  const focused = document.activeElement.name;
  byId("held").replaceChildren(...view.controls.filter(({ name }) => name in view.fixed).map(({ name, title, options, any }) => {
    const select = html("select", { name });
    offer(select, any ? [...options, ["", "other…"]] : options, view.fixed[name]);
    select.onchange = () => {
      const typed = () => prompt(`${title}, as a fraction or with a % sign:`, view.fixed[name]);
      const value = select.value || typed()?.replace(/([\d.]+) *%/g, (_, digits) => rounded(digits / 100)) || view.fixed[name];
      go(edited({ where: { ...pairs(address(), "where"), [name]: value } }));
    };
    return html("label", {}, title, select);
  }));
  [...byId("held").querySelectorAll("select")].find((select) => select.name === focused)?.focus();

  byId("above-name").textContent = isPercent(view.unit) ? "Limit (%)" : "Limit";
  byId("above").value = url.has("above") ? rescaled(url.get("above"), 100) : "";
  byId("above").placeholder = view.bounds.length ? "the job's" : "none";
  byId("log").checked = view.log;
  byId("currency").checked = url.get("currency") === "true";
  byId("currency").parentNode.hidden = !("total_exposure" in store.outputs && store.outputs[view.measure].unit === "fraction");
}

const rounded = (value) => Number(value.toPrecision(15));

/** Limits are typed in percent, and kept as fractions. */
const rescaled = (text, factor) => rounded(text * (isPercent(view.unit) ? factor : 1));

function chosenCell(place) {
  const [column, row] = [view.x, view.y].map((side) => (side ? side.values.indexOf(place[side.name]) : 0));
  return column < 0 || row < 0 ? null : { row, column };
}

function placeOf({ row, column }) {
  const sides = [[view.x, column], [view.y, row]].filter(([side]) => side);
  return Object.fromEntries(sides.map(([side, at]) => [side.name, side.values[at]]));
}

function showChart(chosen) {
  const [chart, legend] = (view.kind === "surface" ? heatMap : lines)(view, chosen);
  byId("title").textContent = view.title;
  byId("subtitle").textContent = view.subtitle;
  byId("chart").replaceChildren(chart);
  byId("legend").replaceChildren(...legend);
  byId("notes").textContent = view.notes.join(" ");
}

async function showCell(chosen, current) {
  let [about, note, [chart, legend]] = ["Click a cell to see its distribution.", "", ["", []]];
  if (chosen) {
    const place = { ...view.fixed, ...placeOf(chosen) };
    const split = store.outputs.expected_loss.dims;
    for (const name of split) place[name] ??= store.dimensions[name][0];
    const own = only(place, (name) => [...store.axes, ...split, "level"].includes(name));
    const asked = get(drawing("cell"), [["currency", byId("currency").checked], ...selecting(own)]);
    const tail = await current(asked.catch((error) => error));
    if (tail instanceof Error) [about, note] = [Object.entries(own).map((pair) => pair.join(" = ")).join(", "), tail.message];
    else [about, note, [chart, legend]] = [[tail.place, `method: ${tail.method_used}`].filter(Boolean).join(" · "), tail.warning, distribution(tail)];
  }
  byId("cell-place").textContent = about;
  byId("cell-note").textContent = note;
  byId("cell-chart").replaceChildren(chart);
  byId("cell-legend").replaceChildren(...legend);
}

/** The parameters of the fan through the chosen cell, or through the values that are held. */
function fanQuery() {
  const url = address();
  const place = only({ ...view.fixed, ...pairs(url, "cell") }, (name) => store.axes.includes(name));
  return [["currency", byId("currency").checked], ["side", url.get("side") ?? ""], ...selecting(place)];
}

async function showFan(current) {
  byId("fan").hidden = !view.has_fan;
  if (!view.has_fan) return;
  const fan = await current(get(drawing("fan"), fanQuery()));
  const [[panels, legend], [header, rows, notes]] = [fans(fan), fan.table];
  byId("fan").firstElementChild.textContent = fan.title;
  if (document.activeElement !== byId("side")) offer(byId("side"), fan.sides.map((name) => [name, name]), fan.side);
  byId("side").parentNode.hidden = fan.sides.length < 2;
  byId("fan-place").textContent = fan.subtitle;
  byId("fan-panels").replaceChildren(...panels);
  byId("fan-legend").replaceChildren(...legend);
  byId("fan-notes").textContent = fan.notes.join(" ");
  byId("fan-table").replaceChildren(table(header, rows), ...notes.map((note) => html("p", {}, note)));
  byId("fan-downloads").replaceChildren("Download ", html("button", { value: "csv" }, "CSV"), " ", html("button", { value: "xlsx" }, "Excel"));
}

const positionOf = (side, value) => side.values.findIndex((text) => text === String(value) || Number(text) === value);
const textOf = (side, value) => side.texts[positionOf(side, value)] ?? value;

async function showFrontier(current) {
  const [details, [bound]] = [byId("frontier"), view.bounds];
  details.hidden = view.bounds.length !== 1 || bound.value === null || bound.partial || !store.axes.includes(view.x?.name) || view.x.name === view.samples;
  if (details.hidden) return;
  const [x, y] = [view.x.name, view.y?.name];
  details.firstChild.textContent = `Frontier: where along ${x} the measure first goes ${bound.side} ${bound.text}`;
  const asked = get(api("/query"), [...viewQuery(), ["frontier", x], [bound.side, bound.value]]);
  const rows = await current(asked.catch((error) => error));
  if (rows instanceof Error) return details.lastChild.replaceChildren(rows.message);
  const found = (row) => row.crossed
    ? [textOf(view.x, row[x]), shown(number(row[view.measure]), view.unit, 4, 4)]
    : [row.status === "done" ? "nowhere on the grid" : `unknown: a ${row.status} cell is in the way`, ""];
  const header = [...(y ? [view.y.title] : []), view.x.title, view.title];
  if (y) rows.sort((a, b) => positionOf(view.y, a[y]) - positionOf(view.y, b[y]));
  details.lastChild.replaceChildren(table(header, rows.map((row) => [...(y ? [textOf(view.y, row[y])] : []), ...found(row)])));
}

/** It reads the whole store, so it is asked for only while it is open. */
async function showSensitivity(current) {
  const details = byId("sensitivity");
  details.hidden = store.axes.length < 2 && !view.samples;
  if (details.hidden || !details.open) return;
  const own = only(view.fixed, (name) => !store.axes.includes(name));
  const asked = request(api("/sensitivity"), [["measure", view.measure], ["currency", byId("currency").checked], ...selecting(own)]);
  const answer = await current(asked.catch((error) => error));
  if (answer instanceof Error) return details.lastChild.replaceChildren(answer.message);
  const rows = await current(answer.json());
  const labels = store.outputs[view.measure].dims.filter((name) => !(name in own));
  const share = (row, name) => (row[name] === null ? "" : `${(100 * row[name]).toFixed(1)}% ± ${(100 * row[`${name}_error`]).toFixed(1)}`);
  const cells = (row) => [...labels.map((name) => row[name]), row.parameter, share(row, "first_order"), share(row, "total"), html("meter", { value: row.total ?? 0 })];
  const notes = new Set([JSON.parse(answer.headers.get("Gridrisk-Notes")), ...rows.map((row) => row.warning)].filter(Boolean));
  details.lastChild.replaceChildren(table([...labels, "Parameter", "Alone", "With its interactions", ""], rows.map(cells)), ...[...notes].map((note) => html("p", {}, note)));
}

async function showFailures(current) {
  const [details, { failed }] = [byId("failures"), store.status];
  details.hidden = !failed;
  if (!failed) return;
  const rows = await current(get(api("/failures"), { most: MOST_FAILURES }));
  const header = [...store.axes.flatMap((name) => [name, ...Object.keys(store.coordinates[name] ?? {})]), "failure", "replay"];
  details.firstChild.textContent = `Failed cells: ${rows.length < failed ? `the first ${rows.length} of ` : ""}${failed}`;
  details.lastChild.replaceChildren(table(header, rows.map((row) => header.map((name) => row[name]))));
}

// ---- Controls

function turnAxes(x, y) {
  go(edited({ x, y, where: only(view.fixed, (name) => name !== axisOf(x) && name !== axisOf(y)) }));
}

byId("store").onchange = ({ target }) => go(`?${new URLSearchParams({ store: target.value })}`);
byId("kind").onchange = ({ target }) => go(edited({ kind: target.value }));
byId("x").onchange = ({ target }) => turnAxes(target.value, axisOf(target.value) === view.y?.name ? shownBy(view.x) : shownBy(view.y) ?? "");
byId("y").onchange = ({ target }) => turnAxes(shownBy(axisOf(target.value) === view.x?.name ? view.y : view.x) ?? null, target.value);
byId("sensitivity").ontoggle = ({ target }) => target.open && show(true);
byId("above").onchange = ({ target }) => go(edited({ above: target.value ? rescaled(target.value, 0.01) : null }));
byId("side").onchange = ({ target }) => go(edited({ side: target.value }));
byId("log").onchange = ({ target }) => go(edited({ log: target.checked }));

byId("currency").onchange = ({ target }) => {
  const typed = view.exposure && address().get("above");
  const above = typed ? rounded(target.checked ? typed * view.exposure : typed / view.exposure) : null;
  go(edited({ currency: target.checked || null, above }));
};

byId("measure").onchange = ({ target }) => {
  const spec = store.outputs[target.value];
  const has = (name) => store.axes.includes(name) || spec.dims.includes(name);
  const isMatrix = spec.dims.filter((name) => !ASKED.includes(name)).length === 2;
  const [x, y] = [view.x, view.y].map((side) => (has(side?.name) && !isMatrix ? shownBy(side) : null));
  const alike = spec.unit === store.outputs[view.measure].unit;
  const reset = alike ? {} : { above: null, currency: null };
  const where = only(view.fixed, (name) => (isMatrix ? store.axes.includes(name) : has(name)));
  // A measure with a limit opens at the limit's level.
  if (store.limits.some((limit) => limit.measure === target.value)) for (const name of ASKED) delete where[name];
  go(edited({ measure: target.value, kind: x && y ? view.kind : null, x, y, where, log: null, ...reset }));
};

byId("chart").onclick = ({ target }) => {
  if (target.dataset.row) go(edited({ cell: placeOf(target.dataset) }));
};

byId("downloads").onclick = ({ target }) => download(api("/query"), viewQuery(), view.measure, target.value);
byId("fan-downloads").onclick = ({ target }) => download(drawing("fan"), fanQuery(), "expected_period_loss", target.value);

async function download(path, parameters, measure, format) {
  if (!format) return;
  try {
    const file = await (await request(path, [...parameters, ["format", format]])).blob();
    const href = URL.createObjectURL(file);
    html("a", { href, download: `${store.name.replace(/\.zarr$/, "")}-${measure}.${format}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    complain(error);
  }
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  show();
};

/** Follow a running sweep. */
async function poll() {
  if (store && !document.hidden) {
    const status = await get(api("/status")).catch(() => store.status);
    if (main.ariaBusy === "false" && JSON.stringify(status) !== JSON.stringify(store.status)) await show(true);
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

onpopstate = () => show();
show().then(poll);
