// What the explorer's plots and the editor's have in common.
"use strict";

const COLOURS = ["#0b62d6", "#d1392b", "#12805c", "#b0459b", "#b86e00", "#0e8a9e", "#6b5bd2", "#6d7a12"];
const GREY = "#69717f";

/**
 * The numbers of a column that columns.py has packed.
 * @param {[string, number, number]} packed
 */
function unpacked([text, offset, scale]) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer;
  return scale ? Array.from(new Float32Array(bytes), value => offset + scale * value) : Array.from(new Float64Array(bytes));
}

/** @param {number} value @param {number} digits */
function short(value, digits) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "NaN" : value > 0 ? "∞" : "−∞";
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5);
  const text = plain ? String(+value.toPrecision(digits)) : (+value.toPrecision(Math.max(digits - 1, 1))).toExponential();
  return text.replaceAll("-", "−").replace("+", "");
}

/**
 * The options that give every plot the same look.
 * @param {HTMLElement} holder
 */
function chartLook(holder) {
  const em = parseFloat(getComputedStyle(document.body).fontSize);
  const axis = { font: `${0.85 * em}px system-ui`, stroke: GREY, grid: { stroke: "#e6e9ef", width: 1 }, ticks: { show: false } };
  /** @type {(chart: unknown, ticks: number[]) => string[]} */
  const values = (_, ticks) => ticks.map(tick => short(tick, 12));
  /** @type {(chart: unknown, labels: string[] | null) => number} */
  const widest = (_, labels) => em * Math.max(4, ...(labels ?? []).map(label => 0.9 + 0.55 * label.length));
  return {
    width: holder.clientWidth,
    height: Math.max(holder.clientHeight, 40),
    padding: /** @type {[number, number, number, number]} */ ([0.5 * em, 1.2 * em, 0, 0]),
    legend: { show: false },
    axes: [{ ...axis, values, size: 1.7 * em, space: 5 * em }, { ...axis, values, size: widest, space: 1.5 * em }],
  };
}

/** @param {boolean} held whether the signal keeps its value from one row to the next */
const linePaths = held => (held ? uPlot.paths.stepped?.({ align: 1 }) : uPlot.paths.linear?.());
