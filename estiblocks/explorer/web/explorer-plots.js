// The run's numbers, and the plots that show them.
"use strict";

const $ = id => document.getElementById(id);
const DATA = JSON.parse($("data").textContent);
const COLOURS = ["#0b62d6", "#d1392b", "#12805c", "#b0459b", "#b86e00", "#0e8a9e", "#6b5bd2", "#6d7a12"];
const GREY = "#69717f";
const MOST_PLOTS = 4;

// What the page is showing. `row` counts in true time, whichever way the pass runs.
const state = { run: DATA.runs[0], pass: 0, row: 0, view: 0, block: null, slider: 0, zoom: null, plots: DATA.plots };

// An HTML element. Children that are strings stay text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const decoded = new Map();
function column(number) {
  if (!decoded.has(number)) {
    const [text, offset, scale] = DATA.columns[number];
    const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer;
    const values = scale ? Array.from(new Float32Array(bytes), value => offset + scale * value) : new Float64Array(bytes);
    decoded.set(number, Array.from(values));
  }
  return decoded.get(number);
}

const times = () => column(state.run.t);
const goesBackward = pass => pass.direction === "reverse" && !pass.kind;

function nearestRow(t) {
  const all = times();
  return all.reduce((best, each, row) => (Math.abs(each - t) < Math.abs(all[best] - t) ? row : best), 0);
}

// Whether the passes so far have computed this row of a signal.
function isKnown(signal, row) {
  const pass = state.run.signalPasses[signal];
  if (pass !== state.pass) return pass < state.pass;
  return goesBackward(state.run.passes[pass]) ? row >= state.row : row <= state.row;
}

function short(value, digits) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "NaN" : value > 0 ? "∞" : "−∞";
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5);
  const text = plain ? String(+value.toPrecision(digits)) : (+value.toPrecision(Math.max(digits - 1, 1))).toExponential();
  return text.replaceAll("-", "−").replace("+", "");
}

function bounds(runs, lines) {
  const numbers = runs.flatMap(run => lines.flatMap(line => run.signals[line.signal][line.entry]));
  const values = [...new Set(numbers)].flatMap(column).filter(Number.isFinite);
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

// The axis covers all the slider's runs, so that it stays still, unless that would flatten this one.
function extent(lines) {
  const own = bounds([state.run], lines);
  const all = bounds(DATA.sliders[state.slider]?.stops.map(stop => DATA.runs[stop.run]) ?? [state.run], lines);
  const [low, high] = own[1] > own[0] && all[1] - all[0] > 12 * (own[1] - own[0]) ? own : all;
  if (low > high) return [0, 1];
  const margin = (high - low) * 0.06 || Math.abs(high) * 0.1 || 1;
  return [low - margin, high + margin];
}

// One plot. Each line is four series: all of it faintly, its known part, and that part's band if the run was thinned.
class Plot {
  constructor(signals, nextColour) {
    this.signals = signals;
    this.lines = signals.flatMap(signal =>
      DATA.signals[signal].entries.map((suffix, entry) => ({
        signal,
        entry,
        name: DATA.signals[signal].name + suffix,
        colour: signals.length > 1 && DATA.signals[signal].name.startsWith("signal") ? GREY : nextColour(),
        columns: state.run.signals[signal][entry].map(column),
        value: element("span"),
      })),
    );
    const legends = this.lines.map(line =>
      element("span", { className: "legend", style: `color: ${line.colour}` }, `${line.name} `, line.value),
    );
    const entries = signals.reduce((sum, signal) => sum + DATA.signals[signal].size, 0);
    if (entries > this.lines.length) legends.push(element("small", {}, `${this.lines.length} of ${entries} entries`));
    if (state.run.stride > 1) legends.push(element("small", {}, `1 row in ${state.run.stride}; the band spans all`));
    const close = element("button", { ariaLabel: `Close the plot of ${this.lines[0].name}` }, "×");
    close.onclick = () => setPlots(state.plots.filter(each => each !== signals));
    this.holder = element("div", { className: "chart" });
    this.figure = element("figure", {}, element("figcaption", {}, ...legends, close), this.holder);
  }

  draw() {
    const em = parseFloat(getComputedStyle(document.body).fontSize);
    const [all, signals] = [times(), this.signals.length];
    const range = state.zoom ?? (all[0] < all.at(-1) ? [all[0], all.at(-1)] : [all[0] - 1, all[0] + 1]);
    const axis = { font: `${0.85 * em}px system-ui`, stroke: GREY, grid: { stroke: "#e6e9ef", width: 1 }, ticks: { show: false } };
    const values = (chart, ticks) => ticks.map(tick => short(tick, 12));
    const series = this.lines.flatMap(line => {
      const paths = DATA.signals[line.signal].held ? uPlot.paths.stepped({ align: 1 }) : uPlot.paths.linear();
      const width = (DATA.signals[line.signal].held && all.length > 500 && signals === 1 ? 0.07 : 0.125) * em;
      const look = { paths, width, points: { show: all.length < 40, fill: line.colour } };
      const faint = { ...look, stroke: `${line.colour}22`, points: { show: false } };
      return [faint, { ...look, label: line.name, stroke: line.colour }, { ...faint, width: 0 }, { ...faint, width: 0 }];
    });
    const options = {
      width: this.holder.clientWidth,
      height: Math.max(this.holder.clientHeight, 40),
      padding: [0.5 * em, 1.2 * em, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 } },
      scales: { x: { time: false, range }, y: { range: extent(this.lines) } },
      axes: [{ ...axis, values, size: 1.7 * em, space: 5 * em }, { ...axis, values, size: 4 * em, space: 2 * em }],
      series: [{}, ...series],
      bands: this.lines.map((line, k) => ({ series: [4 * k + 4, 4 * k + 3], fill: `${line.colour}44` })),
      hooks: { setSelect: [chart => this.zoomToSelection(chart)] },
    };
    this.chart = new uPlot(options, this.data(), this.holder);
    this.playhead = element("div", { className: "playhead" });
    this.span = element("div", { className: "span" });
    this.chart.over.append(this.span, this.playhead);
    this.chart.over.onclick = event => goTo(state.pass, nearestRow(this.chart.posToVal(event.offsetX, "x")));
    this.chart.over.ondblclick = () => setZoom(null);
    this.range = range;
  }

  zoomToSelection({ select }) {
    if (select.width > 0) setZoom([select.left, select.left + select.width].map(x => this.chart.posToVal(x, "x")));
  }

  data() {
    const drawn = (values, keep) => times().map((_, row) => (Number.isFinite(values?.[row]) && keep(row) ? values[row] : null));
    const series = this.lines.flatMap(({ signal, columns }) => [
      drawn(columns[0], () => true),
      ...[0, 1, 2].map(k => drawn(columns[k], row => isKnown(signal, row))),
    ]);
    return [times(), ...series];
  }

  update() {
    this.chart.setData(this.data());
    for (const line of this.lines) {
      line.value.textContent = isKnown(line.signal, state.row) ? short(line.columns[0][state.row], 4) : "not yet";
    }
    const [from, to] = this.range;
    const t = times()[state.row];
    const share = time => Math.min(Math.max((time - from) / (to - from), 0), 1) * 100;
    this.playhead.hidden = t < from || t > to;
    this.playhead.style.left = this.span.style.left = `${share(t)}%`;
    this.span.style.width = `${share(t + (state.run.passes[state.pass].span ?? 0)) - share(t)}%`;
  }
}

let plots = [];

function drawPlots() {
  for (const plot of plots) plot.chart.destroy();
  let used = 0;
  plots = state.plots.map(signals => new Plot(signals, () => COLOURS[used++ % COLOURS.length]));
  $("plots").replaceChildren(...plots.map(plot => plot.figure));
  for (const plot of plots) plot.draw();
}

function setPlots(wanted) {
  state.plots = wanted.filter(signals => signals.length).slice(-MOST_PLOTS);
  drawPlots();
  update();
}

// Plots a signal, on its own or `together` with the last plot; or removes it if it is plotted already.
function togglePlot(signal, together) {
  const [others, last] = [state.plots.slice(0, -1), state.plots.at(-1) ?? []];
  if (together && !last.includes(signal)) setPlots([...others, [...last, signal]]);
  else if (state.plots.flat().includes(signal)) setPlots(state.plots.map(each => each.filter(other => other !== signal)));
  else setPlots([...state.plots, [signal]]);
}

function setZoom(range) {
  state.zoom = range;
  // Later, so that uPlot can finish with the mouse event before its plot is replaced.
  setTimeout(() => setPlots(state.plots));
}

function zoomBy(factor) {
  const [first, last, t] = [times()[0], times().at(-1), times()[state.row]];
  const [from, to] = state.zoom ?? [first, last];
  const width = Math.max((to - from) * factor, (4 * (last - first)) / times().length);
  const left = Math.min(Math.max(t - width / 2, first), last - width);
  setZoom(width < last - first ? [left, left + width] : null);
}
