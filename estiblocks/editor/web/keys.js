// The keyboard. The help shows this same table.

import * as actions from "./actions.js";
import { stepToward } from "./geometry.js";
import { state, update } from "./store.js";

/** @param {0 | 1} axis @param {number} way */
function nudge(axis, way) {
  const by = state.picture && stepToward(state.picture, state.selection, axis, way);
  if (by) actions.editSelection("move", { by });
}

function leave() {
  if (state.selection.length || state.wire || state.message)
    update({ selection: [], kept: [], wire: null, message: "" });
  else if (state.view.path.length) actions.goTo(state.view.path.slice(0, -1));
}

function selectAll() {
  const { nodes, outputs } = state.view;
  const selection = [
    ...nodes.map(({ name }) => ({ name, output: false })),
    ...outputs.map(({ name }) => ({ name, output: true })),
  ];
  update({ selection, wire: null });
}

/** @type {[keys: string[], does: string, act: () => unknown][]} */
export const KEYS = [
  [["/"], "search the blocks; Enter adds the first", () => document.getElementById("search")?.focus()],
  [["Space"], "keep the selection, so that Tab adds to it", () => update({ kept: state.selection })],
  [["Enter"], "open a subsystem, or go to a block's form", actions.openSelected],
  [["W"], "wire: choose the source of a loose input, by the first letters of its name", actions.chooseSource],
  [["Escape"], "leave the form, select nothing, or leave the subsystem", leave],
  [["ArrowLeft"], "move left", () => nudge(0, -1)],
  [["ArrowRight"], "move right", () => nudge(0, 1)],
  [["ArrowUp"], "move up", () => nudge(1, -1)],
  [["ArrowDown"], "move down", () => nudge(1, 1)],
  [["Delete", "Backspace"], "delete", actions.remove],
  [["F"], "flip", () => actions.editSelection("flip")],
  [["R"], "switch to reverse time, or back", actions.reverse],
  [["O"], "make an output", () => actions.add("Output")],
  [["P"], "plot", () => actions.plot(actions.selectedSource())],
  [["G", "Ctrl+G"], "group into a subsystem", () => actions.editSelection("group")],
  [["T"], "tidy up", () => actions.edit("tidy")],
  [["Ctrl+A"], "select all", selectAll],
  [["Ctrl+C"], "copy", actions.copy],
  [["Ctrl+X"], "cut", () => actions.copy(true)],
  [["Ctrl+V"], "paste", () => actions.edit("paste")],
  [["Ctrl+Z"], "undo", () => actions.step(-1)],
  [["Ctrl+Y", "Ctrl+Shift+Z"], "redo", () => actions.step(1)],
  [["Ctrl+S"], "save", () => actions.save()],
  [["Ctrl+O"], "open", () => actions.showDialog("open")],
  [["?"], "show these keys", () => actions.showDialog("help")],
];

/** @param {KeyboardEvent} event */
export function onKey(event) {
  const target = /** @type {HTMLElement} */ (event.target);
  const control = event.ctrlKey || event.metaKey;
  const key = `${control ? "Ctrl+" : ""}${control && event.shiftKey ? "Shift+" : ""}${event.key === " " ? "Space" : event.key.length > 1 ? event.key : event.key.toUpperCase()}`;
  const typing = target.matches("input[type=text], input[type=search]");
  if (state.dialog || event.altKey || event.defaultPrevented) return;
  if (key === "Escape" && target.matches("input, select, #inspector *")) return actions.backToCanvas();
  if (typing && key === "Ctrl+S") target.blur();
  else if (typing || (!control && target.matches("input, select"))) return;
  if (["Enter", "Space"].includes(key) && target.matches("button, summary")) return;
  if (key === "Ctrl+C" && getSelection()?.toString()) return;
  const found = KEYS.find(([keys]) => keys.includes(key));
  if (found) event.preventDefault();
  found?.[2]();
}
