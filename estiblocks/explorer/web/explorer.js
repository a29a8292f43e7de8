// The schematic, the equations, the playback and the keys.

const SECONDS_A_PASS = 8;
// The most of the window's height that the schematic takes. What it does not need goes to the equations.
const PICTURE_SHARE = 0.54;
const lastRow = () => times().length - 1;
const isLit = block => state.run.blocks[block].passes.includes(state.pass);
// A pass's progress counts rows from where that pass begins; this turns one into the other, either way.
const turned = (pass, row) => (goesBackward(state.run.passes[pass]) ? lastRow() - row : row);
const isOver = () => state.pass === state.run.passes.length - 1 && turned(state.pass, state.row) === lastRow();

// ---- The schematic

// The width that badges.py keeps free for a wire's value, and that of one character.
const [BADGE, LETTER] = [42, 5.3];
let tags = [];

function shape(tag, attributes, parent) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return parent.appendChild(made);
}

// Makes a shape work as a button, for the mouse and the keyboard.
function target(tag, attributes, label, action) {
  const made = shape(tag, { class: "target", tabindex: 0, role: "button", ...attributes }, $("picture").firstElementChild);
  shape("title", {}, made).textContent = label;
  made.onclick = action;
  made.addEventListener("keydown", event => event.key === "Enter" && action(event));
}

function drawView() {
  const view = DATA.views[state.view];
  $("picture").innerHTML = DATA.pictures[view.picture];
  const svg = $("picture").firstElementChild;
  svg.setAttribute("role", "group");
  // A badge may stand beyond the picture's edge.
  const box = svg.viewBox.baseVal;
  const [xs, ys] = [0, 1].map(axis => view.wires.map(({ spot }) => spot[axis]));
  const [left, right] = [Math.min(box.x, ...xs.map(x => x - BADGE / 2 - 2)), Math.max(box.x + box.width, ...xs.map(x => x + BADGE / 2 + 2))];
  const [top, bottom] = [Math.min(box.y, ...ys.map(y => y - 9)), Math.max(box.y + box.height, ...ys.map(y => y + 9))];
  svg.setAttribute("viewBox", `${left} ${top} ${right - left} ${bottom - top}`);
  for (const { signal, routes } of view.wires) {
    const d = routes.map(points => `M${points.join("L")}`).join("");
    target("path", { d, "data-signal": signal }, `Plot ${DATA.signals[signal].name}`, event => togglePlot(signal, event.shiftKey));
  }
  for (const { bounds: [x, y, right, bottom], block, signal } of view.boxes) {
    const place = { x: x - 2, y: y - 2, width: right - x + 4, height: bottom - y + 4, rx: 3 };
    if (block !== undefined) {
      const { name, kind, opens } = DATA.blocks[block];
      const action = () => (opens === null ? choose(state.block === block ? null : block) : openView(opens));
      target("rect", { ...place, "data-block": block }, opens === null ? `${name} (${kind})` : `Open ${name}`, action);
    } else if (signal !== undefined) {
      target("rect", { ...place, tabindex: -1 }, `Plot ${DATA.signals[signal].name}`, event => togglePlot(signal, event.shiftKey));
    }
  }
  tags = view.wires.map(({ spot, anchor }) => {
    const group = shape("g", { class: "tag", transform: `translate(${spot})` }, svg);
    const [x2, y2] = anchor ? [anchor[0] - spot[0], anchor[1] - spot[1]] : [0, 0];
    shape("line", { x2, y2 }, group);
    shape("rect", { y: -6.5, height: 13, rx: 5 }, group);
    shape("text", {}, group);
    return group;
  });
  const trail = viewsAround(state.view).map(k =>
    k === state.view ? DATA.views[k].name : element("button", { onclick: () => openView(k) }, DATA.views[k].name),
  );
  $("trail").replaceChildren(...trail);
  fitPicture();
}

// As large as there is room for. A picture that would be too small to read scrolls instead.
function fitPicture() {
  const [room, svg] = [$("picture"), $("picture").firstElementChild];
  const { width, height } = svg.viewBox.baseVal;
  const em = parseFloat(getComputedStyle(room).fontSize);
  const fitting = Math.min((room.offsetWidth - em) / width, (window.innerHeight * PICTURE_SHARE - em) / height);
  const scale = Math.min(Math.max(fitting, 0.5), em / 7);
  room.style.maxHeight = `${window.innerHeight * PICTURE_SHARE}px`;
  Object.assign(svg.style, { width: `${width * scale}px`, height: `${height * scale}px` });
}

// A view and those that hold it, from the top down.
function viewsAround(view) {
  const block = DATA.views[view].block;
  return block === null ? [view] : [...viewsAround(DATA.blocks[block].view), view];
}

function openView(view) {
  const left = DATA.views[state.view].block;
  Object.assign(state, { view, block: null });
  drawView();
  drawEquations();
  update();
  (document.querySelector(`[data-block="${left}"]`) ?? document.querySelector(".target"))?.focus({ preventScroll: true });
}

function updateView() {
  const view = DATA.views[state.view];
  view.boxes.forEach(({ block }, k) => block !== undefined && $(`box-${k}`).setAttribute("class", isLit(block) ? "lit" : "idle"));
  view.wires.forEach(({ signal }, k) => {
    const line = plots.flatMap(plot => plot.lines).find(each => each.signal === signal);
    $(`wire-${k}`).classList.toggle("plotted", Boolean(line));
    $(`wire-${k}`).style.color = line?.colour ?? "";
    const [, outline, text] = tags[k].children;
    const first = column(state.run.signals[signal][0][0])[state.row];
    const forms = [3, 2, 1].map(digits => short(first, digits) + (DATA.signals[signal].size > 1 ? ",…" : ""));
    text.textContent = forms.find(form => 4 + LETTER * form.length <= BADGE) ?? forms.at(-1);
    const width = Math.min(4 + LETTER * text.textContent.length, BADGE);
    text.setAttribute("textLength", width - 4);
    text.setAttribute("lengthAdjust", "spacingAndGlyphs");
    outline.setAttribute("x", -width / 2);
    outline.setAttribute("width", width);
    tags[k].style.display = isKnown(signal, state.row) ? "" : "none";
    tags[k].classList.toggle("earlier", state.run.signalPasses[signal] < state.pass);
  });
}

// ---- The equations. Their HTML comes ready-made, with every name escaped.

function choose(block) {
  state.block = block;
  drawEquations();
  update();
}

function drawEquations() {
  const html = (className, ...texts) => element("div", { className, innerHTML: texts.map(k => DATA.texts[k]).join("") });
  const equations = (block, which) => Object.assign(html("block", state.run.blocks[block][which]), { block });
  let heading = ["Click a wire to plot it, a block for its equation, or a subsystem to open it."];
  let body;
  if (state.block === null) {
    // At the top, the equations inside subsystems too; but not those of a simulated input, which are no part of the estimator.
    const inView = block => viewsAround(DATA.blocks[block].view).includes(state.view);
    const inSource = block => viewsAround(DATA.blocks[block].view).includes(DATA.source) && state.view === 0;
    const shown = DATA.order.filter(block => inView(block) && !inSource(block) && "folded" in state.run.blocks[block]);
    body = shown.map(block => equations(block, "folded")).filter(each => each.hasChildNodes());
    if (!body.length) body = shown.map(block => equations(block, "whole"));
    if (state.view === 0) body.push(html("notes", state.run.notes));
  } else {
    const { name, kind } = DATA.blocks[state.block];
    heading = [element("b", {}, name), ` (${kind}) `, element("button", { onclick: () => choose(null) }, "Back to all")];
    body = [equations(state.block, "whole"), html("notes", state.run.blocks[state.block].notes)];
  }
  $("heading").replaceChildren(...heading);
  $("told").replaceChildren(...body, html("parameters", ...state.run.parameters));
  fitEquations();
  for (const each of document.querySelectorAll("[data-block]")) each.classList.toggle("chosen", +each.dataset.block === state.block);
}

// The browser never breaks a formula. So one that is too wide is cut into pieces, before its signs, which can wrap.
function breakUp(math) {
  const flattened = node => (node.localName === "mrow" && !node.querySelector(":scope > mo:not([stretchy]):is(:first-child, :last-child)") ? [...node.children].flatMap(flattened) : [node]);
  const pieces = [];
  let inIndex = false;
  for (const node of [...math.children].flatMap(flattened)) {
    const sign = node.localName === "mo" ? node.textContent : "";
    inIndex = sign === "[" || (inIndex && sign !== "]");
    const cuts = !inIndex && (/^[=+−·←]$/.test(sign) || node.localName === "mspace" || pieces.at(-1)?.lastChild.textContent === ",");
    if (cuts && sign) node.setAttribute("form", "infix");
    if (cuts || !pieces.length) pieces.push(math.cloneNode());
    pieces.at(-1).append(node);
  }
  math.replaceWith(...pieces);
}

function fitEquations() {
  const share = math => (math.parentElement.clientWidth + 1) / math.getBoundingClientRect().width;
  const tooWide = () => [...$("told").querySelectorAll("math")].filter(math => share(math) < 1);
  tooWide().forEach(breakUp);
  // A matrix or a list of cases has no place to break. It shrinks as far as stays legible, and then scrolls.
  for (const math of tooWide()) math.style.fontSize = `${Math.max(0.7, 0.97 * share(math)) * parseFloat(getComputedStyle(math).fontSize)}px`;
  const isEnlarged = document.documentElement.classList.contains("enlarged");
  const isCut = $("told").scrollHeight > $("told").clientHeight + 1;
  Object.assign($("enlarge"), { textContent: isEnlarged ? "Show the schematic" : "More equations ↕", hidden: !isEnlarged && !isCut, ariaExpanded: isEnlarged });
}

function enlarge() {
  document.documentElement.classList.toggle("enlarged");
  redraw();
}

function redraw() {
  fitPicture();
  drawEquations();
  setPlots(state.plots);
}

// ---- Time and passes

function drawPasses() {
  const rows = state.run.passes.map((pass, k) => {
    const kind = pass.kind ? `${pass.direction === "reverse" ? "Back" : "Ahead"} over the ${pass.kind}` : null;
    const name = `${k + 1}. ${kind ?? (goesBackward(pass) ? "Reverse ←" : "Forward →")}`;
    const slider = element("input", { type: "range", min: 0, max: lastRow() });
    slider.oninput = slider.onpointerdown = () => {
      pause();
      goTo(k, turned(k, slider.valueAsNumber));
    };
    const className = `${pass.direction} ${goesBackward(pass) ? "backward" : ""}`;
    return element("label", { className }, element("span", {}, name), slider);
  });
  $("passes").replaceChildren(...rows);
}

function update() {
  const pass = state.run.passes[state.pass];
  document.body.className = pass.direction;
  $("plots").className = goesBackward(pass) ? "backward" : "";
  [...$("passes").children].forEach((label, k) => {
    const progress = k === state.pass ? turned(k, state.row) : k < state.pass ? lastRow() : 0;
    label.classList.toggle("lit", k === state.pass);
    Object.assign(label.lastChild, { value: progress, ariaValueText: `t = ${times()[turned(k, progress)]}` });
  });
  $("now").textContent = `t = ${+times()[state.row].toPrecision(12)}`;
  $("reason").textContent = `${pass.title}. ${pass.reason}`;
  for (const each of $("told").querySelectorAll(".block")) each.classList.toggle("lit", isLit(each.block));
  for (const plot of plots) plot.update();
  updateView();
}

function goTo(pass, row) {
  const isNew = pass !== state.pass;
  Object.assign(state, { pass, row: Math.min(Math.max(row, 0), lastRow()) });
  update();
  // A new pass brings its slider and its equations into sight, unless that slider is being dragged.
  const slider = $("passes").children[pass].lastChild;
  if (isNew && !slider.matches(":active")) $("passes").scrollTop = slider.offsetTop - slider.offsetHeight;
  const lit = $("told").querySelectorAll(".lit");
  if (isNew && lit.length) {
    const hidden = lit[lit.length - 1].offsetTop + lit[lit.length - 1].offsetHeight - $("told").clientHeight;
    $("told").scrollTop = Math.min(lit[0].offsetTop, hidden + 4);
  }
}

function startPass(pass) {
  if (state.run.passes[pass]) goTo(pass, turned(pass, 0));
}

let frame = null;

function pause() {
  cancelAnimationFrame(frame);
  frame = null;
  $("play").textContent = "▶ Play";
}

function play() {
  if (isOver()) startPass(0);
  let [before, owed] = [performance.now(), 0];
  const advance = now => {
    // After a stall, such as a hidden tab, it goes on from where it was.
    owed += (Math.min(Math.max(now - before, 0), 250) / 1000 / SECONDS_A_PASS) * $("speed").value * times().length;
    before = now;
    const [progress, rows] = [turned(state.pass, state.row), Math.floor(owed)];
    owed -= rows;
    if (rows && progress === lastRow()) startPass(state.pass + 1);
    else if (rows) goTo(state.pass, turned(state.pass, progress + rows));
    if (isOver()) pause();
    else frame = requestAnimationFrame(advance);
  };
  frame = requestAnimationFrame(advance);
  $("play").textContent = "❚❚ Pause";
}

// ---- The parameter's slider

function setStop(wanted) {
  const stops = DATA.sliders[state.slider].stops;
  const stop = stops[Math.min(Math.max(wanted, 0), stops.length - 1)];
  Object.assign($("stop"), { max: stops.length - 1, value: stops.indexOf(stop), ariaValueText: stop.value });
  $("stop-value").textContent = `= ${stop.value}`;
  const t = times()[state.row];
  const wasOver = isOver();
  const { name } = DATA.sliders[state.slider];
  if (state.run !== DATA.runs[stop.run]) state.ghost = { run: state.run, label: state.label };
  // The run's own value is a stop of every slider.
  if (state.ghost?.run === DATA.runs[0]) state.ghost.label = `${name} = ${stops.find(each => each.run === 0).value}`;
  Object.assign(state, { run: DATA.runs[stop.run], label: `${name} = ${stop.value}` });
  state.pass = wasOver ? state.run.passes.length - 1 : Math.min(state.pass, state.run.passes.length - 1);
  state.row = wasOver ? turned(state.pass, lastRow()) : nearestRow(t);
  drawPasses();
  drawEquations();
  setPlots(state.plots);
}

function setSlider(slider) {
  state.slider = slider;
  setStop(DATA.sliders[slider].stops.findIndex(stop => stop.run === 0));
}

// ---- Keys, and the start

const stepBy = rows => (pause(), goTo(state.pass, state.row + rows));
const stopBy = stops => DATA.sliders.length && setStop($("stop").valueAsNumber + stops);
const KEYS = {
  " ": () => $("play").click(),
  ArrowRight: () => stepBy(1),
  ArrowLeft: () => stepBy(-1),
  PageDown: () => startPass(state.pass + 1),
  PageUp: () => startPass(Math.max(state.pass - 1, 0)),
  "[": () => stopBy(-1),
  "]": () => stopBy(1),
  "+": () => zoomBy(0.5),
  "=": () => zoomBy(0.5),
  "-": () => zoomBy(2),
  e: enlarge,
  E: enlarge,
  Escape: () => {
    if ($("help").open) $("help").open = false;
    else if (state.block !== null) choose(null);
    else if (state.view) openView(viewsAround(state.view).at(-2));
  },
};

document.onkeydown = event => {
  const ownKeys = event.key === " " ? "button, select, summary" : event.key.startsWith("Arrow") ? "input, select" : null;
  const isShortcut = event.metaKey || (event.ctrlKey && !event.altKey) || (event.altKey && event.key.startsWith("Arrow"));
  if (!KEYS[event.key] || isShortcut || (ownKeys && event.target.matches(ownKeys))) return;
  event.preventDefault();
  KEYS[event.key]();
};
$("play").onclick = () => (frame === null ? play() : pause());
$("enlarge").onclick = enlarge;
$("jump").onclick = () => $("equations").scrollIntoView();
$("stop").oninput = () => setStop($("stop").valueAsNumber);
$("parameter").onchange = () => setSlider($("parameter").selectedIndex);
$("parameter").append(...DATA.sliders.map(slider => new Option(slider.name)));
$("vary").hidden = !DATA.sliders.length;

// The page opens on the finished run.
state.pass = state.run.passes.length - 1;
state.row = turned(state.pass, lastRow());
pause();
drawPasses();
drawView();
drawEquations();
if (DATA.sliders.length) setSlider(0);
else setPlots(state.plots);
// A phone's window changes its height whenever the address bar slides, which moves nothing on the page.
let size = "";
new ResizeObserver(([{ contentRect }]) => {
  const isScrolling = getComputedStyle($("jump")).display !== "none";
  const now = `${contentRect.width} ${isScrolling || contentRect.height}`;
  if (now !== size) requestAnimationFrame(redraw);
  size = now;
}).observe(document.body);
