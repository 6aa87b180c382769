// The map to explore. Names reach the page only as text, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("explorer-data").textContent);
const days = data.times.map((_, day) => day);
const NO_VALUE = 65535;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** An array for each day, with NaN where there is no value. */
function unpack({ low, step, codes }) {
  const bytes = atob(codes);
  const values = Float64Array.from({ length: bytes.length / 2 }, (_, index) => {
    const code = bytes.charCodeAt(2 * index) + 256 * bytes.charCodeAt(2 * index + 1);
    return code === NO_VALUE ? NaN : low + step * code;
  });
  const width = values.length / days.length;
  return days.map((day) => values.subarray(day * width, (day + 1) * width));
}

function extent(rows) {
  let [low, high] = [Infinity, -Infinity];
  for (const row of rows) {
    for (const value of row) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return [low, high > low ? high : low + 1];
}

function add(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

const indexOfLeast = (values) => values.reduce((best, value, index) => (value < values[best] ? index : best), 0);
const measured = unpack(data.measured);
const layers = Object.fromEntries(Object.entries(data.layers).map(([name, packed]) => [name, unpack(packed)]));
const ranges = { mean: extent(layers.mean), sd: data.spread, p_exceed: [0, 1] };
const number = (value) => value.toFixed(ranges.mean[1] < 10 ? 2 : 1);
const odds = (chance) => (chance > 0.99 ? "over 99%" : chance < 0.01 ? "under 1%" : percent(chance));
const percent = (chance) => `${Math.round(100 * chance)}%`;

// After Back or a reload, the map is as it was left, unless the file has been replaced by another report.
const report = [data.times[0], days.length, data.places.length, data.names.length].join();
const state = { report, layer: "mean", stretch: false, monitor: null, ...data.opening };
if (history.state?.report === report) Object.assign(state, history.state);
const shownMonitor = () => state.monitor ?? data.nearest[state.place];

const radius = Math.max(5, Math.min(data.cell ? 11 : 18, 130 / Math.sqrt(data.monitors.length)));
const dots = data.monitors.map(([cx, cy]) => add(byId("monitors"), "circle", { cx, cy, r: radius }));
const shapes = !data.cell ? dots : data.places.map(([x, y]) => {
  // A slight overlap hides the seams between cells.
  const [width, height] = data.cell.map((side) => side + 0.3);
  return add(byId("places"), "rect", { x: x - width / 2, y: y - height / 2, width, height });
});
data.names.forEach((name, index) => byId("monitor").add(new Option(name, index)));
dots.forEach((dot, index) => add(dot, "title", {}, data.names[index]));

/** Each name takes the first free spot by its dot, and one that has none is left out. */
function drawNames() {
  const { width, height } = byId("map").viewBox.baseVal;
  const taken = data.monitors.map(([x, y]) => new DOMRect(x - radius, y - radius, 2 * radius, 2 * radius));
  const overlap = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  const spots = [[radius + 4, 8], [0, -radius - 8], [0, radius + 26]];
  data.monitors.forEach(([x, y], index) => {
    for (const [across, down] of spots) {
      for (const [side, anchor] of [[1, "start"], [-1, "end"]]) {
        const at = { x: x + side * across, y: y + down, "text-anchor": anchor };
        const name = add(byId("names"), "text", at, data.names[index]);
        const box = name.getBBox();
        const inside = box.x >= 0 && box.y >= 0 && box.x + box.width <= width && box.y + box.height <= height;
        if (inside && !taken.some((other) => overlap(box, other))) return taken.push(box);
        name.remove();
      }
    }
  });
}

function drawControls() {
  byId("layers").querySelector(`[value=${state.layer}]`).checked = true;
  byId("stretch").checked = state.stretch;
  byId("stretch").disabled = state.layer === "p_exceed";
  byId("day").value = state.day;
  byId("day").setAttribute("aria-valuetext", data.times[state.day]);
  byId("date").textContent = data.times[state.day];
  byId("monitor").value = state.monitor ?? "";
}

/** Browsers leave backgrounds out of a print, so the legend is made of shapes. */
function drawRamp(layer) {
  const [ramp, colours] = [byId("ramp"), data.colours[layer]];
  ramp.dataset.layer = layer;
  ramp.replaceChildren();
  ramp.setAttribute("viewBox", `0 0 ${colours.length} 1`);
  colours.forEach((fill, x) => add(ramp, "rect", { x, width: 2, height: 1, fill }));
}

function drawMap() {
  const { layer, day } = state;
  const [values, colours, isChance] = [layers[layer][day], data.colours[layer], layer === "p_exceed"];
  const [low, high] = state.stretch && !isChance ? extent([values]) : ranges[layer];
  const colour = (value) => {
    const share = Math.max(0, Math.min(1, (value - low) / (high - low)));
    return Number.isNaN(value) ? "#fff" : colours[Math.round(share * (colours.length - 1))];
  };
  dots.forEach((dot, index) => dot.setAttribute("fill", colour(layer === "mean" ? measured[day][index] : NaN)));
  shapes.forEach((shape, index) => shape.setAttribute("fill", colour(values[index])));
  for (const marker of [byId("marker"), byId("marker-halo")]) {
    marker.setAttribute("cx", data.places[state.place][0]);
    marker.setAttribute("cy", data.places[state.place][1]);
  }
  if (byId("ramp").dataset.layer !== layer) drawRamp(layer);
  [byId("lowest").textContent, byId("highest").textContent] = [low, high].map(isChance ? percent : number);
  if (values.some((value) => value > high + 1e-3 * (high - low))) byId("highest").textContent += "+";
  byId("meaning").textContent = {
    mean: `${data.quantity} (${data.units})`,
    sd: `standard deviation (${data.units})`,
    p_exceed: `chance above ${data.threshold} ${data.units}`,
  }[layer];
}

function drawWords() {
  const { day, place } = state;
  const [at, monitor] = [(name) => layers[name][day][place], shownMonitor()];
  const [name, reading] = [data.names[monitor], measured[day][monitor]];
  const km = state.monitor === null ? data.km[place] : data.homeKm[monitor];
  byId("where").textContent = data.cell ? `${data.positions[place]}, ${km} km from ${name}` : `Monitor ${name}`;
  byId("figures").textContent =
    `On ${data.times[day]} the ${data.quantity} is estimated at ${number(at("mean"))} ${data.units} ` +
    `(95% interval ${number(at("q0.025"))} to ${number(at("q0.975"))}, standard deviation ${number(at("sd"))}). ` +
    `The chance that it is above ${data.threshold} is ${odds(at("p_exceed"))}. ` +
    (Number.isNaN(reading) ? "The monitor has no value." : `The monitor measured ${number(reading)}.`);
}

const MARGIN = { left: 40, right: 8, top: 22, bottom: 22 };
const CHART_HEIGHT = 220;
const plotWidth = () => byId("chart").viewBox.baseVal.width - MARGIN.left - MARGIN.right;

function drawChart() {
  const chart = byId("chart");
  // With a view box, the whole chart shrinks to fit a printed page.
  chart.setAttribute("viewBox", `0 0 ${chart.clientWidth} ${CHART_HEIGHT}`);
  const [lower, mean, upper] = ["q0.025", "mean", "q0.975"].map((name) => layers[name].map((row) => row[state.place]));
  const readings = measured.map((row) => row[shownMonitor()]);
  const [low, high] = extent([[0], lower, upper, readings]);
  const [floor, right] = [CHART_HEIGHT - MARGIN.bottom, MARGIN.left + plotWidth()];
  const x = (day) => MARGIN.left + (plotWidth() * (day + 0.5)) / days.length;
  const y = (value) => floor - ((floor - MARGIN.top) * (value - low)) / (high - low);
  const points = (values) => values.flatMap((value, day) => (Number.isNaN(value) ? [] : `${x(day)},${y(value)}`));
  const across = (value, kind) => add(chart, "path", { class: kind, d: `M${MARGIN.left},${y(value)}H${right}` });

  chart.replaceChildren();
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 6);
  for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) {
    across(tick, "grid");
    add(chart, "text", { x: MARGIN.left - 5, y: y(tick) + 4, "text-anchor": "end" }, +tick.toPrecision(6));
  }
  add(chart, "text", { x: 0, y: 12 }, `${data.quantity} (${data.units})`);
  add(chart, "text", { x: MARGIN.left, y: floor + 17 }, data.times[0]);
  add(chart, "text", { x: right, y: floor + 17, "text-anchor": "end" }, data.times.at(-1));
  add(chart, "polygon", { class: "band", points: [...points(lower), ...points(upper).reverse()].join(" ") });
  add(chart, "polyline", { class: "estimate", points: points(mean).join(" ") });
  add(chart, "path", { class: "measured", d: points(readings).map((point) => `M${point}h0`).join("") });
  if (data.threshold >= low && data.threshold <= high) across(data.threshold, "threshold");
  add(chart, "path", { class: "today", d: `M${x(state.day)},${MARGIN.top}V${floor}` });
}

function update(change) {
  Object.assign(state, change);
  state.day = Math.max(0, Math.min(days.length - 1, state.day));
  drawControls();
  drawMap();
  drawWords();
  drawChart();
}

/** The nearest place in a direction, by preference straight ahead, or the same place if there is none. */
function neighbour([east, south]) {
  const [fromX, fromY] = data.places[state.place];
  const costs = data.places.map(([x, y]) => {
    const [ahead, aside] = [(x - fromX) * east + (y - fromY) * south, (x - fromX) * south + (y - fromY) * east];
    return ahead > 0 ? ahead + 3 * Math.abs(aside) : Infinity;
  });
  const best = indexOfLeast(costs);
  return costs[best] < Infinity ? best : state.place;
}

byId("layers").onchange = (event) => update({ layer: event.target.value });
byId("stretch").onchange = (event) => update({ stretch: event.target.checked });
byId("day").oninput = (event) => update({ day: +event.target.value });
byId("earlier").onclick = () => update({ day: state.day - 1 });
byId("later").onclick = () => update({ day: state.day + 1 });
byId("monitor").onchange = ({ target: { value } }) => value && update({ place: data.homes[value], monitor: +value });
byId("map").onclick = (event) => {
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("map").getScreenCTM().inverse());
  update({ place: indexOfLeast(data.places.map(([x, y]) => Math.hypot(x - at.x, y - at.y))), monitor: null });
};
byId("map").onkeydown = (event) => {
  const [arrow, step] = [ARROWS[event.key], { PageUp: -1, PageDown: 1 }[event.key]];
  if (!(arrow || step) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  update(arrow ? { place: neighbour(arrow), monitor: null } : { day: state.day + step });
};
byId("chart").onclick = (event) => {
  const across = event.clientX - byId("chart").getBoundingClientRect().left - MARGIN.left;
  update({ day: Math.floor((days.length * across) / plotWidth()) });
};
for (const finished of ["change", "click", "keyup"]) {
  byId("explorer").addEventListener(finished, () => history.replaceState(state, ""));
}
byId("explorer").hidden = false;
addEventListener("resize", drawChart);
// Some browsers put old values back into the controls after the script has run.
addEventListener("pageshow", drawControls);
addEventListener("popstate", drawControls);
addEventListener("hashchange", () => history.replaceState(state, ""));
if (data.named) drawNames();
update();
