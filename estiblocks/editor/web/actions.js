// What the user can do, by mouse or by key.

import { call, post, Refusal } from "./api.js";
import { awaited, change, complain, equal, run, state, update } from "./store.js";

const MOST_PLOTS = 4;

/** @param {string} kind @param {object} [given] */
export const edit = (kind, given = {}) => change(() => call("edit", { path: state.view.path, kind, arguments: given }));

/**
 * An edit of the selection, as it is once the earlier edits are made.
 * @param {string} kind @param {object} [given]
 */
export const editSelection = (kind, given = {}) =>
  change(() => {
    const items = state.selection;
    return items.length
      ? call("edit", { path: state.view.path, kind, arguments: { items, ...given } })
      : Promise.resolve({ ...state.view, made: null });
  });

/** @type {object | null} */
let newest = null;
let sliding = false;

/**
 * An edit of a number. Of those that come while one is under way, only the last is sent.
 * @param {string} kind @param {object} given @param {string} gesture makes one step for Undo of all that have it
 * @param {string[]} [path]
 */
export async function slide(kind, given, gesture, path = state.view.path) {
  const request = () => ({ path, kind, arguments: given, gesture, showing: state.view.path });
  if (!gesture) return change(() => call("edit", request()), true);
  newest = request();
  if (sliding) return;
  sliding = true;
  while (newest) {
    const sent = newest;
    newest = null;
    await change(() => call("edit", sent), true);
  }
  sliding = false;
}

/** @param {string[]} path */
export const goTo = path => change(() => call("view", { path }));
/** @param {number} steps */
export const step = steps => change(() => call("step", { path: state.view.path, steps }));

/** @param {string} name */
export const nodeNamed = name => state.view.nodes.find(node => node.name === name);
export const selectedNodes = () => state.selection.flatMap(item => (item.output ? [] : (nodeNamed(item.name) ?? [])));

/** @returns {Source | null} the signal of the selected wire, block or output */
export function selectedSource() {
  const [node] = selectedNodes();
  const output = state.view.outputs.find(each => state.selection[0]?.output && each.name === state.selection[0].name);
  const port = node?.outputs.find(each => equal([node.name, each], state.outlet)) ?? node?.outputs[0];
  return state.wire?.source ?? output?.source ?? (port ? [node.name, port] : null);
}

/** @param {string} type @param {Point} [cell] @param {Wire[]} [wires] those on which it was dropped */
export function add(type, cell, wires = []) {
  if (type !== "Output") return edit("add", { type, cell, wires, after: selectedNodes()[0]?.name });
  const source = wires[0]?.source ?? selectedSource();
  if (source) return edit("add_output", { source, cell });
  update({
    message: "An output needs a signal. Select a block or a wire first, or draw a wire out to an empty place.",
  });
}

export const remove = () => (state.wire ? edit("disconnect", { target: state.wire.target }) : editSelection("remove"));

export function reverse() {
  const reversed = selectedNodes().every(node => node.direction !== "forward");
  return editSelection("set_direction", { direction: reversed ? "forward" : "reverse" });
}

/** @param {boolean} [cut] */
export async function copy(cut = false) {
  if (state.selection.length) await change(() => call("copy", { path: state.view.path, items: state.selection, cut }));
  if (cut) await remove();
}

/** The plots follow the new name. @param {Item} item @param {string} name */
export const rename = (item, name) =>
  change(async () => {
    const { path } = state.view;
    const view = await call("edit", { path, kind: "rename", arguments: { item, name } });
    // The name is followed by a port, unless it is an output's. A subsystem's output is a port of that subsystem.
    const renamed = (/** @type {Signal} */ signal) =>
      equal(signal.slice(0, path.length + 1), [...path, item.name]) &&
      item.output === (signal.length === path.length + 1)
        ? [...path, view.made[0].name, ...signal.slice(path.length + 1)]
        : signal;
    update({ plots: state.plots?.map(plot => plot.map(renamed)) ?? null });
    return view;
  });

export function openSelected() {
  const [node] = selectedNodes();
  const field = /** @type {HTMLElement | null} */ (document.querySelector("#inspector input"));
  if (node?.type === "Subsystem") goTo([...state.view.path, node.name]);
  else field?.focus();
}

/** Goes to the choice of a source for the block's first loose input, or else for its first. */
export function chooseSource() {
  const choices = /** @type {NodeListOf<HTMLSelectElement>} */ (document.querySelectorAll("#inspector .source select"));
  const shown = [...choices].filter(each => each.checkVisibility());
  (shown.find(each => !each.value) ?? shown[0])?.focus();
}

/** Takes the keyboard back to the selected block, from which Tab goes on to the next. */
export function backToCanvas() {
  const selected = /** @type {NodeListOf<SVGElement>} */ (document.querySelectorAll("#canvas .selected > rect"));
  (selected.length === 1 ? selected[0] : document.getElementById("canvas"))?.focus();
}

export const shownPlots = () => state.plots ?? state.outcome?.run?.plots ?? [];

/** @param {Signal[][] | null} plots */
export function setPlots(plots) {
  update({ plots: plots?.filter(each => each.length).slice(-MOST_PLOTS) ?? null });
  run();
}

/** @param {Source | null} source @param {boolean} [together] whether it joins the last plot */
export function plot(source, together = false) {
  if (!source) return;
  const [signal, plots] = [[...state.view.path, ...source], shownPlots()];
  if (
    together
      ? plots.at(-1)?.some(each => equal(each, signal))
      : plots.flat().some(each => equal(sourceOf(each), signal))
  )
    return;
  setPlots(together ? [...plots.slice(0, -1), [...(plots.at(-1) ?? []), signal]] : [...plots, [signal]]);
}

/** @param {Signal} signal @returns {Signal} an output of the top level as the signal of its block */
export function sourceOf(signal) {
  const output = state.view.outputs.find(each => !state.view.path.length && equal([each.name], signal));
  return output?.source ?? signal;
}

/** @param {string} name @param {boolean} [discard] */
export function open(name, discard = false) {
  update({ dialog: "" });
  return change(async () => {
    const view = await call("open", { name, discard });
    update({ plots: null, outcome: null, picture: null, equations: {}, error: {} });
    return { ...view, made: [] };
  });
}

/** @param {string | null} [name] @param {boolean} [overwrite] */
export function save(name = state.view.file, overwrite = false) {
  update({ dialog: name ? "" : "save" });
  if (!name) return;
  return change(() =>
    call("save", { path: state.view.path, name, overwrite }).catch(error => {
      if (!(error instanceof Refusal) || error.status !== 409) throw error;
      update({ dialog: "conflict", conflict: { name, message: error.message } });
      return { ...state.view, made: null };
    }),
  );
}

/** @param {string} input @param {File} file */
export const upload = (input, file) =>
  change(async () => (await post(`upload?${new URLSearchParams({ input, name: file.name })}`, file)).json());

/** @param {string} kind */
export async function download(kind) {
  update({ dialog: "" });
  // These run the diagram again, and could not be stopped.
  if (["csv", "explorer"].includes(kind) && (state.stopped || state.progress !== null))
    return update({ message: "This export needs a run that has finished. Let it run, or shorten it with until." });
  try {
    const response = await awaited("export", post("export", JSON.stringify({ path: state.view.path, kind })));
    if (!response) return;
    const link = document.createElement("a");
    link.download = response.headers.get("content-disposition")?.split('"')[1] ?? "diagram";
    link.href = URL.createObjectURL(await response.blob());
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    complain(error);
  }
}

/** @param {string} dialog */
export async function showDialog(dialog) {
  if (dialog === "open") await call("catalogue").then(catalogue => update({ catalogue }), complain);
  update({ dialog });
}
