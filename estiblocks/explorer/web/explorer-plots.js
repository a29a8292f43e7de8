// The run's numbers, and the plots that show them.
"use strict";

const $ = id => document.getElementById(id);
const DATA = JSON.parse($("data").textContent);

// What the page is showing. `row` counts in true time, whichever way the pass runs.
// `ghost` is the slider's previous stop: its run, and its value in words.
const state = { run: DATA.runs[0], pass: 0, row: 0, view: 0, block: null, slider: 0, ghost: null, zoom: null, plots: DATA.plots };

// An HTML element. Children that are strings stay text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const decoded = new Map();
function column(number) {
  if (!decoded.has(number)) decoded.set(number, unpacked(DATA.columns[number]));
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

function bounds(runs, lines) {
  const numbers = runs.flatMap(run => lines.flatMap(line => run.signals[line.signal][line.entry]));
  const values = [...new Set(numbers)].flatMap(column).filter(Number.isFinite);
  return values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
}

// An estimate less and plus two standard deviations, or null if nothing gives its variance.
function errorBand(run, signal, entry) {
  const band = DATA.signals[signal].band;
  if (!band) return null;
  const [mean, variance] = [run.signals[signal][entry], run.signals[band.signal][band.entries[entry]]].map(each => column(each[0]));
  return [-2, 2].map(side => mean.map((value, row) => value + side * Math.sqrt(variance[row])));
}

// The ghost's values at this run's times, which can differ if the slider moves a period.
function ghostValues(signal, entry) {
  if (!state.ghost) return null;
  const [own, values] = [column(state.ghost.run.t), column(state.ghost.run.signals[signal][entry][0])];
  if (state.ghost.run.t === state.run.t) return values;
  let row = 0;
  return times().map(t => {
    while (row < own.length - 1 && own[row + 1] <= t) row++;
    if (t < own[0] || t > own.at(-1)) return NaN;
    if (own[row] === t || DATA.signals[signal].held) return values[row];
    return values[row] + ((values[row + 1] - values[row]) * (t - own[row])) / (own[row + 1] - own[row]);
  });
}

// Half a band's usual width. A wide prior would otherwise flatten the plot.
function usualReach({ band }) {
  const widths = (band?.[1] ?? []).map((top, row) => (top - band[0][row]) / 2).filter(Number.isFinite);
  return widths.sort((a, b) => a - b)[Math.floor(0.75 * widths.length)] ?? 0;
}

// The axis covers all the slider's runs, so that it stays still, unless that would flatten this one.
function extent(lines) {
  const own = bounds([state.run, state.ghost?.run ?? state.run], lines);
  const all = bounds(DATA.sliders[state.slider]?.stops.map(stop => DATA.runs[stop.run]) ?? [state.run], lines);
  const [low, high] = own[1] > own[0] && all[1] - all[0] > 12 * (own[1] - own[0]) ? own : all;
  if (low > high) return [0, 1];
  const margin = (high - low) * 0.06 + Math.max(...lines.map(usualReach)) || Math.abs(high) * 0.1 || 1;
  return [low - margin, high + margin];
}

// One plot. Each line is seven series: all of it faintly; its known part; that part's least and greatest if the run was
// thinned; the two edges of its error band; and its ghost.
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
        band: errorBand(state.run, signal, entry),
        ghost: ghostValues(signal, entry),
        value: element("span"),
      })),
    );
    const legends = this.lines.map(line =>
      element("span", { className: "legend", style: `color: ${line.colour}` }, `${line.name} `, line.value),
    );
    const entries = signals.reduce((sum, signal) => sum + DATA.signals[signal].size, 0);
    if (entries > this.lines.length) legends.push(element("small", {}, `${this.lines.length} of ${entries} entries`));
    if (state.run.stride > 1) legends.push(element("small", {}, `1 row in ${state.run.stride}; the dark band spans all`));
    if (this.lines.some(line => line.band)) legends.push(element("small", {}, "band: ± 2σ"));
    // A ghost that the slider did not move would only blur its line.
    for (const line of this.lines) if (line.ghost?.every((value, row) => Object.is(value, line.columns[0][row]))) line.ghost = null;
    if (this.lines.some(line => line.ghost)) legends.push(element("small", {}, `dashed: ${state.ghost.label}`));
    const close = element("button", { ariaLabel: `Close the plot of ${this.lines[0].name}` }, "×");
    close.onclick = () => setPlots(state.plots.filter(each => each !== signals));
    this.holder = element("div", { className: "chart" });
    this.figure = element("figure", {}, element("figcaption", {}, ...legends, close), this.holder);
  }

  draw() {
    const em = parseFloat(getComputedStyle(document.body).fontSize);
    const [all, signals] = [times(), this.signals.length];
    const range = state.zoom ?? (all[0] < all.at(-1) ? [all[0], all.at(-1)] : [all[0] - 1, all[0] + 1]);
    const series = this.lines.flatMap(line => {
      const paths = linePaths(DATA.signals[line.signal].held);
      const width = (DATA.signals[line.signal].held && all.length > 500 && signals === 1 ? 0.07 : 0.125) * em;
      const look = { paths, width, points: { show: all.length < 40, fill: line.colour } };
      const faint = { ...look, stroke: `${line.colour}22`, points: { show: false } };
      const edge = { ...faint, width: 0 };
      const ghost = { ...faint, stroke: `${line.colour}99`, width: 0.7 * width, dash: [0.4 * em, 0.3 * em] };
      return [faint, { ...look, label: line.name, stroke: line.colour }, edge, edge, edge, edge, ghost].map(each => ({ ...each }));
    });
    const options = {
      ...chartLook(this.holder),
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 } },
      scales: { x: { time: false, range }, y: { range: extent(this.lines) } },
      series: [{}, ...series],
      bands: this.lines.flatMap((line, k) => [
        { series: [7 * k + 4, 7 * k + 3], fill: `${line.colour}44` },
        { series: [7 * k + 6, 7 * k + 5], fill: `${line.colour}24` },
      ]),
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
    const series = this.lines.flatMap(({ signal, columns, band, ghost }) => [
      drawn(columns[0], () => true),
      ...[0, 1, 2].map(k => drawn(columns[k], row => isKnown(signal, row))),
      ...[0, 1].map(k => drawn(band?.[k], row => isKnown(signal, row) && isKnown(DATA.signals[signal].band.signal, row))),
      drawn(ghost, () => true),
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
  const scrolled = [$("plots").scrollTop, window.scrollY];
  $("plots").replaceChildren(...plots.map(plot => plot.figure));
  drawOffers();
  for (const plot of plots) plot.draw();
  $("plots").scrollTop = scrolled[0];
  window.scrollTo(window.scrollX, scrolled[1]);
}

// Below the plots: the outputs and inputs that have none, and whether some plots are out of sight.
function drawOffers() {
  const closed = DATA.offered.filter(signal => !state.plots.flat().includes(signal));
  const buttons = closed.map(signal => element("button", { onclick: () => togglePlot(signal, false) }, DATA.signals[signal].name));
  $("offered").replaceChildren(...(closed.length ? ["Also plot:", ...buttons] : []));
  if ($("plots").scrollHeight > $("plots").clientHeight + 1) $("offered").prepend(element("b", {}, `${plots.length} plots; scroll for all.`));
}

function setPlots(wanted) {
  state.plots = wanted.filter(signals => signals.length);
  drawPlots();
  update();
}

// Plots a signal, on its own or `together` with the last plot; or removes it if it is plotted already.
function togglePlot(signal, together) {
  const [others, last] = [state.plots.slice(0, -1), state.plots.at(-1) ?? []];
  if (together && !last.includes(signal)) setPlots([...others, [...last, signal]]);
  else if (state.plots.flat().includes(signal)) setPlots(state.plots.map(each => each.filter(other => other !== signal)));
  else {
    setPlots([...state.plots, [signal]]);
    $("plots").scrollTop = $("plots").scrollHeight;
  }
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
