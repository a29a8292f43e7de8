// The plots of the run. Their look and the packing of their numbers are the explorer's, in charts.js.

import { setPlots, shownPlots, sourceOf } from "./actions.js";
import { equal, state } from "./store.js";
import { classes, html, useSize } from "./ui.js";
import { useLayoutEffect, useRef, useState } from "./vendor/hooks.js";

/** @typedef {{name: string, colour: string, held: boolean, columns: number[]}} Line */

// Red marks mistakes on the schematic, where a plotted wire takes its line's colour.
const LINE_COLOURS = COLOURS.filter((_, k) => k !== 1);

/** The colour in which a signal is plotted. A true signal is grey, as is whatever lies beneath the estimate. @param {Signal} signal */
export function colourOf(signal) {
  const place = shownPlots()
    .flat()
    .findIndex(each => equal(each, signal) || equal(sourceOf(each), signal));
  const isBeneath = shownPlots().some(plot => equal(plot, [signal, ["estimate"]]));
  return place < 0 ? null : signal.at(-1) === "signal" || isBeneath ? GREY : LINE_COLOURS[place % LINE_COLOURS.length];
}

/** @param {Signal} signal */
const nameOf = signal => (signal.length > 1 && signal.at(-1) === "y" ? signal.slice(0, -1) : signal).join(".");

/** @param {Run} run @param {Signal[]} signals @returns {Line[]} */
export function linesOf(run, signals) {
  const found = signals.flatMap(signal => run.signals.filter(each => equal(each.path, signal)));
  return found.flatMap(({ path, entries, held, columns }) => {
    const first = colourOf(path) ?? LINE_COLOURS[0];
    const colour = (/** @type {number} */ k) =>
      first === GREY ? GREY : LINE_COLOURS[(LINE_COLOURS.indexOf(first) + k) % LINE_COLOURS.length];
    return entries.map((suffix, k) => ({ name: nameOf(path) + suffix, colour: colour(k), held, columns: columns[k] }));
  });
}

/**
 * Each line is three series: its values, and if the run was thinned, the least and the greatest between them.
 * Until the mouse is over it, the values shown are those of `restingRow`, which counts from the end if it is negative.
 * @param {{run: Run, lines: Line[], restingRow?: number, children?: unknown}} props
 */
export function Chart({ run, lines: all, restingRow = -1, children }) {
  const [holder, size] = useSize();
  const [hidden, setHidden] = useState(/** @type {string[]} */ ([]));
  const lines = all.filter(line => !hidden.includes(line.name));
  const toggle = (/** @type {string} */ name) =>
    setHidden(hidden.includes(name) ? hidden.filter(each => each !== name) : [...hidden, name]);
  const chart = useRef(/** @type {import("uplot") | null} */ (null));
  const [row, setRow] = useState(/** @type {number | null} */ (null));
  const data = () => {
    const column = (/** @type {number} */ k) =>
      unpacked(run.columns[k]).map(value => (Number.isFinite(value) ? value : null));
    const series = lines.flatMap(({ columns }) => [0, 1, 2].map(k => (k < columns.length ? column(columns[k]) : [])));
    return /** @type {import("uplot").AlignedData} */ ([column(run.t), ...series]);
  };
  const shape = JSON.stringify([
    size,
    run.rows > 500,
    run.rows < 40,
    lines.map(line => [line.name, line.colour, line.held]),
  ]);
  useLayoutEffect(() => {
    if (!holder.current || !size[0]) return;
    const series = lines.flatMap(({ held, colour }) => {
      const look = { paths: linePaths(held), points: { show: false }, stroke: colour, width: 0, pxAlign: 0 };
      return [
        { ...look, width: colour === GREY || (held && run.rows > 500) ? 1 : 1.6, points: { show: run.rows < 40 } },
        look,
        look,
      ];
    });
    /** @type {import("uplot").Options} */
    const options = {
      ...chartLook(holder.current),
      cursor: { y: false, points: { show: false }, sync: { key: "time" } },
      scales: { x: { time: false } },
      series: [{}, ...series],
      bands: lines.map((line, k) => ({ series: [3 * k + 3, 3 * k + 2], fill: `${line.colour}44` })),
      hooks: { setCursor: [({ cursor }) => setRow(cursor.idx ?? null)] },
    };
    chart.current = new uPlot(options, data(), holder.current);
    return () => chart.current?.destroy();
  }, [shape]);
  // A zoom lasts while the run's span stays the same, so that a detail can be watched as a slider moves.
  useLayoutEffect(() => {
    if (!chart.current) return;
    const [fresh, { min, max }] = [data(), chart.current.scales.x];
    const ends = (/** @type {ArrayLike<number>} */ times) => [times[0], times[times.length - 1]];
    const isSameSpan = equal(ends(chart.current.data[0]), ends(fresh[0]));
    chart.current.setData(fresh);
    if (isSameSpan && min != null && max != null) chart.current.setScale("x", { min, max });
  }, [run]);
  const at = (/** @type {number} */ column) => unpacked(run.columns[column]).at(row ?? restingRow) ?? Number.NaN;
  const value = (/** @type {Line} */ line) => short(at(line.columns[0]), 4);
  const time = () => short(at(run.t), 6);
  return html`<figure>
    <figcaption>
      ${all.map(
        line => html`<button class="legend" title="Hide or show this line" aria-pressed=${lines.includes(line)} style=${{ color: line.colour }}
        onClick=${() => toggle(line.name)}>${line.name} ${all.length < 3 && html`<output>${value(line)}</output>`}</button>`,
      )}
      ${restingRow >= 0 && html`<span class="faint">at t = ${time()}</span>`}${children}
    </figcaption>
    <div class="chart" ref=${holder} />
    ${
      row !== null &&
      html`<div class=${classes({ readout: true, left: 2 * row > (chart.current?.data[0].length ?? 0) })}>t = ${time()}
      ${all.length > 2 && lines.map(line => html`<span style=${{ color: line.colour }}>${line.name} ${value(line)}</span>`)}</div>`
    }
  </figure>`;
}

export function Plots() {
  const run = state.outcome?.run;
  const plots = shownPlots();
  const charts = plots.map(signals => {
    const lines = run ? linesOf(run, signals) : [];
    const close = () => setPlots(plots.filter(each => each !== signals));
    const button = html`<button class="close" aria-label=${`Close the plot of ${nameOf(signals[0])}`} onClick=${close}>×</button>`;
    if (lines.length) return html`<${Chart} key=${JSON.stringify(signals)} run=${run} lines=${lines}>${button}<//>`;
    const reason = state.waiting.has("run") ? "Running…" : "This signal is gone, or depends on a mistake.";
    return html`<figure><figcaption>${nameOf(signals[0])}${button}</figcaption><p class="empty">${reason}</p></figure>`;
  });
  const idle = state.waiting.has("run") ? "Running…" : "Click a wire to plot it. With Shift, it joins the last plot.";
  return html`<section id="plots" aria-label="Plots" class=${classes({ stale: state.stopped || state.progress !== null, many: plots.length > 2 })}
    data-revision=${state.outcome?.revision}>${charts.length ? charts : html`<p class="empty">${idle}</p>`}</section>`;
}
