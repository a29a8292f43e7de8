// The page as a whole: its toolbar, its notices, and where the panels go.

import * as actions from "./actions.js";
import { call } from "./api.js";
import { Canvas } from "./canvas.js";
import { Dialog } from "./dialogs.js";
import { Findings } from "./findings.js";
import { Inspector } from "./inspector.js";
import { onKey } from "./keys.js";
import { Palette } from "./palette.js";
import { Plots } from "./plots.js";
import { complain, onUpdate, refresh, run, state, update } from "./store.js";
import { Divider, html } from "./ui.js";
import { render } from "./vendor/preact.js";

function Status() {
  const { progress, stopped, outcome } = state;
  if (progress === 0 && !outcome?.run)
    return html`<span class="faint">Compiling; after installing, this takes up to half a minute.</span>`;
  if (progress !== null)
    return html`<progress aria-label="The run" value=${progress} /><button onClick=${() => call("stop").catch(complain)}>Stop</button>`;
  if (state.waiting.has("export")) return html`<span class="faint">Exporting…</span>`;
  if (stopped) return html`<span class="faint">Stopped</span><button onClick=${run}>Run</button>`;
  if (!outcome?.run) return null;
  const time = outcome.seconds < 1 ? `${Math.round(1000 * outcome.seconds)} ms` : `${outcome.seconds.toFixed(1)} s`;
  return html`<span class="faint">${outcome.run.rows.toLocaleString("en")} rows in ${time}</span>`;
}

function Toolbar() {
  const { trail, path, file, changed, canUndo, canRedo } = state.view;
  return html`<header>
    <nav aria-label="Subsystems that are open">
      ${trail.map((name, k) => (k < path.length ? html`<button onClick=${() => actions.goTo(path.slice(0, k))}>${name}</button>` : html`<h1>${name}</h1>`))}
      <span id="file" class="faint">${[file, changed && "not saved"].filter(Boolean).join(", ")}</span>
    </nav>
    <${Status} />
    <div>
      <button title="Ctrl+Z" disabled=${!canUndo} onClick=${() => actions.step(-1)}>Undo</button>
      <button title="Ctrl+Y" disabled=${!canRedo} onClick=${() => actions.step(1)}>Redo</button>
      <button title="Lay this level out afresh (T)" onClick=${() => actions.edit("tidy")}>Tidy up</button>
    </div>
    <div>
      <button title="Ctrl+O" onClick=${() => actions.showDialog("open")}>Open</button>
      <button title="Ctrl+S" class=${changed ? "primary" : ""} onClick=${() => actions.save()}>Save</button>
      <button onClick=${() => actions.showDialog("save")}>Save as</button>
      <button onClick=${() => actions.showDialog("export")}>Export</button>
      <button onClick=${() => actions.showDialog("help")}>Help</button>
    </div>
  </header>`;
}

function Notice() {
  const { offline, message, view, outcome } = state;
  const general = outcome?.problems.find(each => !each.warning && !each.blocks.length)?.message;
  if (offline) {
    const kept = view.draftProblem ? "" : " Your work up to here is kept, and comes back.";
    return html`<p id="notice" role="alert" class="problem">
      The server has stopped. Start <code>${`estiblocks edit ${view.name}`.trim()}</code> again in the same folder.${kept}</p>`;
  }
  if (message) {
    return html`<p id="notice" role="alert" class="problem">${message}
      <button class="close" aria-label="Dismiss" onClick=${() => update({ message: "" })}>×</button></p>`;
  }
  if (view.recovered) {
    return html`<p id="notice" role="status" class="warning">Your unsaved work is back.
      <button onClick=${() => actions.open(view.name, true)}>Discard it</button></p>`;
  }
  const text = general || view.draftProblem;
  return text ? html`<p id="notice" role="status" class=${general ? "problem" : "warning"}>${text}</p>` : null;
}

// Preact skips a node that it has seen before, and the palette never changes.
const palette = html`<${Palette} />`;

onUpdate(() => {
  document.title = `${state.view.changed ? "• " : ""}${state.view.trail[0]} – estiblocks`;
  document.body.dataset.waiting = [...state.waiting].join(" ");
  render(
    html`<${Toolbar} />${palette}<main><${Canvas} /><${Notice} /></main><${Inspector} />
      <footer><${Plots} /><${Findings} /></footer>
      <${Divider} name="foot" label="Height of the plots" axis=${1} /><${Divider} name="side" label="Width of the settings" axis=${0} />
      ${state.dialog && html`<${Dialog} key=${state.dialog} />`}`,
    document.body,
  );
});
addEventListener("keydown", onKey);
// A file that is dropped beside its target must not replace the page.
for (const name of ["dragover", "drop"]) addEventListener(name, event => event.preventDefault());
refresh();
