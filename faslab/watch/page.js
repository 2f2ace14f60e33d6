// Asks for the bench's picture a few times a second, and draws it. Text goes in only as
// textContent, so nothing in a name or a message can become markup.

const POLL_MS = 250;
const IDLE_POLL_MS = 2000;
const FRAME_MS = 50;
const LONGEST_REPLAY_S = 4;
const REPLAY_PAUSE_S = 1.5;
const CIVIDIS = [[0, 34, 78], [67, 78, 108], [125, 124, 120], [188, 174, 108], [254, 232, 56]];
const ANGLES = ["polar", "azimuth"];

const find = (selector) => document.querySelector(selector);
const nowSeconds = () => performance.now() / 1000;

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const child = isSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// Round values within a range, with their labels.
function ticks([low, high], most) {
  const least = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => decade * factor >= least);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) {
    found.push([count * step, (count * step).toFixed(decimals)]);
  }
  return found;
}

// Empties an SVG and draws its axes. It returns what turns a point into the SVG's coordinates.
function drawAxes(svg, xRange, yRange, xLabel, yLabel) {
  const { width, height } = svg.viewBox.baseVal;
  const [left, right, top, bottom] = [60, width - 10, 10, height - 40];
  const share = (value, [low, high]) => (value - low) / (high - low);
  const x = (value) => left + share(value, xRange) * (right - left);
  const y = (value) => bottom + share(value, yRange) * (top - bottom);
  svg.replaceChildren();
  for (const [value, label] of ticks(xRange, width / 55)) {
    add(svg, "path", { class: "rule", d: `M${x(value)},${top}V${bottom}` });
    add(svg, "text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, label);
  }
  for (const [value, label] of ticks(yRange, Math.min(height / 35, 7))) {
    add(svg, "path", { class: "rule", d: `M${left},${y(value)}H${right}` });
    add(svg, "text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, label);
  }
  add(svg, "text", { x: (left + right) / 2, y: height - 8, "text-anchor": "middle" }, xLabel);
  const turned = `translate(11,${(top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, yLabel);
  return ([along, up]) => [x(along), y(up)];
}

// The move on show, when that began, and where each of its ports is drawn.
let shown = null;
let latestPorts = null;

function drawPorts(ports) {
  const svg = find("#ports svg");
  const [width, height] = ports.region_mm;
  const half = 0.54 * Math.max(width, height);
  const around = (size) => [size / 2 - half, size / 2 + half];
  const place = drawAxes(svg, around(width), around(height), "x (mm)", "y (mm)");
  const corners = [[0, 0], [width, 0], [width, height], [0, height]];
  add(svg, "polygon", { class: "region", points: corners.map(place).join(" ") });
  for (const route of ports.routes) {
    add(svg, "polyline", { class: "path", points: route.path_mm.map(place).join(" ") });
    const [cx, cy] = place(route.path_mm.at(-1));
    add(svg, "circle", { class: "target", cx, cy, r: 4 });
  }
  const markers = ports.start_mm.map((start, row) => {
    const marker = add(svg, "g", { id: `port-${row + 1}`, transform: `translate(${place(start)})` });
    const kind = ports.movable.includes(row + 1) ? "port movable" : "port";
    add(marker, "circle", { class: kind, r: 4 });
    return marker;
  });
  for (const { port } of ports.routes) add(markers[port - 1], "text", { x: 6, y: -5 }, port);
  shown = { ports, place, markers, beganSeconds: nowSeconds() - (ports.is_live ? ports.elapsed_s : 0) };
}

function takePorts(ports) {
  find("#ports").hidden = !ports;
  const previous = latestPorts;
  latestPorts = ports;
  // A picture that is sent twice must not wind the move back.
  const isNews = JSON.stringify(ports) !== JSON.stringify(previous);
  if (ports && isNews && (ports.is_live || !shown?.ports.routes.length)) drawPorts(ports);
}

// How much of the move on show is done, and a sentence about it.
function moveProgress({ ports, beganSeconds }) {
  const sinceSeconds = nowSeconds() - beganSeconds;
  if (!ports.routes.length) return [1, "The ports are at standby."];
  if (!ports.is_live) {
    const replaySeconds = Math.min(ports.duration_s, LONGEST_REPLAY_S);
    if (sinceSeconds > replaySeconds + REPLAY_PAUSE_S && latestPorts) drawPorts(latestPorts);
    const move = `${ports.duration_s.toPrecision(3)} s`;
    return [sinceSeconds / replaySeconds, `Emulated: a replay of a recent move, which took ${move}.`];
  }
  if (ports.state === "arrived") return [1, "The stages have arrived."];
  if (ports.state === "stopped") {
    return [ports.elapsed_s / ports.duration_s, "Stopped on the way. These places are rough."];
  }
  return [sinceSeconds / ports.duration_s, "Moving. These are the planned places."];
}

function animate() {
  if (!shown) return;
  const { ports, place, markers } = shown;
  const [done, caption] = moveProgress(shown);
  for (const { port, samples_mm: samples } of ports.routes) {
    const position = (done < 1 ? done : 1) * (samples.length - 1);
    const [before, after] = [samples[Math.floor(position)], samples[Math.ceil(position)]];
    const point = before.map((value, axis) => value + (after[axis] - value) * (position % 1));
    set(markers[port - 1], "transform", `translate(${place(point)})`);
  }
  write("#ports p", caption);
}

// These two leave alone what has not changed, which spares the browser and keeps a selection.
function set(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

function write(selector, text) {
  if (find(selector).textContent !== text) find(selector).textContent = text;
}

function colour(share) {
  const position = share * (CIVIDIS.length - 1);
  const [below, above] = [CIVIDIS[Math.floor(position)], CIVIDIS[Math.ceil(position)]];
  return [...below.map((value, part) => value + (above[part] - value) * (position % 1)), 255];
}

function drawSpectrum({ extent, level_db: levels, found_uv: found }) {
  const known = levels.flat().filter((level) => level !== null);
  const [lowest, highest] = [Math.min(...known), Math.max(...known)];
  const side = levels.length;
  const pixels = new ImageData(side, side);
  levels.forEach((column, across) => column.forEach((level, up) => {
    const share = (level - lowest) / (highest - lowest || 1);
    if (level !== null) pixels.data.set(colour(share), 4 * ((side - 1 - up) * side + across));
  }));
  const canvas = Object.assign(document.createElement("canvas"), { width: side, height: side });
  canvas.getContext("2d").putImageData(pixels, 0, 0);

  const svg = find("#spectrum svg");
  const place = drawAxes(svg, extent.slice(0, 2), extent.slice(2), "u", "v");
  const [[x, y], [right, bottom]] = [place([extent[0], extent[3]]), place([extent[1], extent[2]])];
  add(svg, "image", { x, y, width: right - x, height: bottom - y, href: canvas.toDataURL() });
  if (extent[1] - extent[0] > 1.99) {
    const [cx, cy] = place([0, 0]);
    add(svg, "circle", { class: "horizon", cx, cy, r: (right - x) / 2 });
  }
  for (const [cx, cy] of found.map(place)) add(svg, "circle", { class: "found", cx, cy, r: 9 });
  const span = `${lowest.toFixed(0)} to ${highest.toFixed(0)} dB`;
  write("#spectrum p", `MUSIC of the latest look, ${span}. Rings mark the estimates.`);
}

function padded(low, high, least) {
  const margin = Math.max(0.05 * (high - low), least);
  return [low - margin, high + margin];
}

function drawTrail(parent, { times, angles_deg, margins_deg }, angle, timeRange, xLabel) {
  const [middles, margins] = [angles_deg[angle], margins_deg[angle]];
  const edge = (sign) => times.map((time, row) => [time, middles[row] + sign * margins[row]]);
  const outline = [...edge(1), ...edge(-1).reverse()];
  const heights = outline.map(([, height]) => height);
  const range = padded(Math.min(...heights), Math.max(...heights), 1e-5);
  const svg = add(parent, "svg", { viewBox: "0 0 270 165", role: "img", "aria-label": ANGLES[angle] });
  const place = drawAxes(svg, timeRange, range, xLabel, `${ANGLES[angle]} (°)`);
  add(svg, "polygon", { class: "band", points: outline.map(place).join(" ") });
  const line = edge(0).map(place);
  add(svg, "polyline", { class: "line", points: line.join(" ") });
  add(svg, "circle", { class: "latest", cx: line.at(-1)[0], cy: line.at(-1)[1], r: 2.5 });
}

function drawTrails({ trails, trail_name: name, trail_axis: xLabel }) {
  const parent = find("#trails div");
  parent.replaceChildren();
  const ends = trails.flatMap(({ times }) => [times[0], times.at(-1)]);
  const timeRange = padded(Math.min(...ends), Math.max(...ends), 0.05);
  for (const trail of trails) {
    const readings = ANGLES.map((label, angle) => {
      const [value, margin] = [trail.angles_deg[angle].at(-1), trail.margins_deg[angle].at(-1)];
      const within = angle ? ((value + 540) % 360) - 180 : value;
      return `${label} ${within.toFixed(3)}° ± ${Number(margin.toPrecision(2))}°`;
    });
    const age = trail.times.at(-1) < Math.max(...ends) ? " (no longer seen)" : "";
    add(parent, "h3", {}, `${name} ${trail.number}${age}: ${readings.join(", ")}`);
    for (const angle of ANGLES.keys()) drawTrail(parent, trail, angle, timeRange, xLabel);
  }
}

function drawStatus(status) {
  write("#status", status);
  find("#status").className = status;
}

function drawHeader({ title, status, message, progress: { done, total, counted } }) {
  document.title = title;
  write("#title", title);
  write("#message", message);
  drawStatus(status);
  Object.assign(find("#progress"), { hidden: !total, max: total || 1, value: done });
  write("#count", total ? `${done} of ${total} ${counted}` : "");
}

function drawWarnings(warnings) {
  find("#warnings").replaceChildren();
  for (const { text, count } of warnings.toReversed()) {
    add(find("#warnings"), "li", {}, count > 1 ? `${text} (${count} times)` : text);
  }
}

let drawn = {};

function draw(picture) {
  const changed = (part) => JSON.stringify(picture[part]) !== JSON.stringify(drawn[part]);
  drawHeader(picture);
  takePorts(picture.ports);
  if (changed("warnings")) drawWarnings(picture.warnings);
  find("#spectrum").hidden = !picture.spectrum;
  if (picture.spectrum && changed("spectrum")) drawSpectrum(picture.spectrum);
  find("#trails").hidden = !picture.trails.length;
  if (picture.trails.length && changed("trails")) drawTrails(picture);
  drawn = picture;
}

async function poll() {
  const picture = await fetch("picture.json", { signal: AbortSignal.timeout(10_000) })
    .then((answer) => answer.json())
    .catch(() => null);
  setTimeout(poll, picture?.status === "running" ? POLL_MS : IDLE_POLL_MS);
  if (picture) draw(picture);
  else if (drawn.status === "running") drawStatus("no contact");
}

poll();
setInterval(animate, FRAME_MS);
