// Opening, saving, exporting and help.

import { download, open, save } from "./actions.js";
import { KEYS } from "./keys.js";
import { state, update } from "./store.js";
import { html } from "./ui.js";
import { useLayoutEffect, useRef, useState } from "./vendor/hooks.js";

const close = () => update({ dialog: "" });
/** @param {string} name */
const withEnding = name => (/\.toml$/i.test(name) ? name : `${name}.toml`);

/** @param {{name: string, about?: string, act: () => unknown}} props */
const Entry = ({ name, about, act }) =>
  html`<button class="entry" onClick=${act}><b>${name}</b> <span>${about}</span></button>`;

function Open() {
  const [query, setQuery] = useState("");
  const { files, topologies, unsaved } = state.catalogue;
  const all = [
    ...unsaved.filter(Boolean).map(name => ({ name, about: "With your unsaved work" })),
    ...[...files.map(name => ({ name, about: "" })), ...topologies].filter(each => !unsaved.includes(each.name)),
  ];
  const found = all.filter(each => `${each.name} ${each.about}`.toLowerCase().includes(query.toLowerCase()));
  const file = withEnding(query.trim());
  if (query.trim() && !all.some(each => [query, file].includes(each.name)))
    found.push({ name: file, about: "A new diagram" });
  const best = found.find(each => each.name === query) ?? found[0];
  const offersEmpty =
    !query || ("new diagram".startsWith(query.toLowerCase()) && !all.some(each => each.name.startsWith(query)));
  return html`<h2>Open</h2>
    <input type="search" class="wide" aria-label="Search files and ready-made diagrams" placeholder="Search files and ready-made diagrams"
      onInput=${(/** @type {Typed} */ event) => setQuery(event.currentTarget.value)}
      onKeyDown=${(/** @type {KeyboardEvent} */ event) => event.key === "Enter" && query && open(offersEmpty ? "" : (best?.name ?? file))} />
    <div class="list">
      ${offersEmpty && html`<${Entry} name="New diagram" about="An empty canvas, or your untitled draft" act=${() => open("")} />`}
      ${found.map(each => html`<${Entry} ...${each} act=${() => open(each.name)} />`)}
    </div>
    ${state.view.changed && html`<p class="faint">Your unsaved work is kept, and comes back when you open this diagram again.</p>`}`;
}

function Save() {
  const { file, name, trail } = state.view;
  const stem = (name.split(/[\\/]/).at(-1) || trail[0]).replace(/\.toml$/i, "").replace(/[^\p{L}\p{N}_-]+/gu, "-");
  const onSubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    const typed = String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get("name")).trim();
    save(withEnding(typed));
  };
  return html`<form onSubmit=${onSubmit}><h2>Save as</h2>
    <input type="text" name="name" class="wide" aria-label="File name" required defaultValue=${file ?? `${stem.toLowerCase()}.toml`} />
    <p class="faint">In the folder where the editor was started.</p>
    <div class="buttons"><button class="primary">Save</button></div>
  </form>`;
}

function Conflict() {
  const { name, message } = state.conflict;
  return html`<h2>${message}</h2>
    <div class="buttons">
      <button onClick=${() => update({ dialog: "save" })}>Save under another name</button>
      <button onClick=${() => save(name, true)}>Overwrite it</button>
      ${name === state.view.file && html`<button onClick=${() => open(name, true)}>Load it, and drop my changes</button>`}
    </div>`;
}

function Export() {
  const formats = [
    ["svg", "SVG", "The schematic that is open, for the web"],
    ["pdf", "PDF", "The same, for print"],
    ["png", "PNG", "The same, for slides"],
    ["tikz", "TikZ", "The same, for LaTeX"],
    ["c", "C", "C99 without a heap, and an example program"],
    ["explorer", "Explorer page", "One file that plays this run"],
    ["csv", "Results", "Every row of the outputs, as CSV"],
    ["python", "Python", "The code that builds this diagram"],
    ["toml", "Diagram file", "A copy of what Save writes"],
  ];
  return html`<h2>Export</h2>
    <div class="list">${formats.map(([kind, name, about]) => html`<${Entry} name=${name} about=${about} act=${() => download(kind)} />`)}</div>`;
}

function Help() {
  const rows = [
    ["Drag from a dot or a wire", "draw a wire to a block, a ? or an arrow; elsewhere, make an output"],
    ["Drop a block on a wire", "put it into that wire"],
    ["Click a wire", "plot it; with Shift, in the last plot"],
    ["Drag on a plot", "zoom in; a double click zooms out"],
    ["Drag on the paper", "select several; Shift + click adds one"],
    ["Wheel, Ctrl + wheel", "scroll, zoom"],
    ["Tab", "select the next block"],
    ...KEYS.map(([keys, does]) => [keys.join(", ").replace("Arrow", ""), does]),
  ];
  return html`<h2>Mouse and keys</h2><dl class="list">${rows.map(([keys, does]) => html`<dt>${keys}</dt><dd>${does}</dd>`)}</dl>`;
}

export function Dialog() {
  const element = useRef(/** @type {HTMLDialogElement | null} */ (null));
  useLayoutEffect(() => element.current?.showModal(), []);
  // In a search field, the browser would take the first Escape to clear the text.
  const onKeyDown = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "Escape") return;
    event.preventDefault();
    element.current?.close();
  };
  return html`<dialog ref=${element} onClose=${close} onKeyDown=${onKeyDown}>
    <${{ open: Open, save: Save, conflict: Conflict, export: Export, help: Help }[state.dialog]} />
    <button class="close" aria-label="Close" onClick=${close}>×</button>
  </dialog>`;
}
