// The tabs beside the plots: the equations, the exact error, and the list of mistakes.

import { edit, goTo } from "./actions.js";
import { Chart, linesOf } from "./plots.js";
import { Setting } from "./setup.js";
import { analyse, state, update } from "./store.js";
import { Choice, classes, html, Row } from "./ui.js";

function Equations() {
  const { html: typeset, note } = state.equations;
  // The server has escaped the users' text in it.
  if (typeset) return html`<div id="equations" tabindex="0" dangerouslySetInnerHTML=${{ __html: typeset }} />`;
  return html`<p class="empty">${note ?? (state.waiting.has("equations") ? "Working…" : "The equations appear as blocks are wired.")}</p>`;
}

/** @param {{name: string, label: string}} props */
function SignalChoice({ name, label }) {
  const { signals, settings } = state.view;
  return html`<${Row} name=${label}><${Choice} name=${label} value=${settings[name] ?? ""} choices=${[["", "auto"], ...signals]}
    onCommit=${(/** @type {string} */ text) => edit("setting", { key: name, text })} /><//>`;
}

function ExactError() {
  const { run, note } = state.error;
  // Both ends of a run are transients, and at its end a smoother is no better than a filter.
  const middle = Math.floor((run?.rows ?? 0) / 2);
  return html`<div id="error">
    ${run ? html`<${Chart} run=${run} lines=${linesOf(run, [run.signals[0].path])} restingRow=${middle} />` : html`<p class="empty">${note ?? "Working…"}</p>`}
    <div class="settings">
      <${SignalChoice} name="estimate" label="of" /><${SignalChoice} name="truth" label="truth" /><${Setting} name="ahead" hint="horizon" />
    </div>
  </div>`;
}

function Problems() {
  const problems = state.outcome?.problems ?? [];
  const show = async (/** @type {Problem} */ { blocks: [first, ...rest] }) => {
    if (!first) return update({ selection: [], wire: null });
    await goTo(first.slice(0, -1));
    const beside = [first, ...rest].filter(path => path.length === first.length);
    update({ selection: beside.map(path => ({ name: path[path.length - 1], output: false })), wire: null });
  };
  if (!problems.length) return html`<p class="empty">There are none.</p>`;
  return html`<div id="problems">
    ${problems.map(each => html`<button class=${each.warning ? "warning" : "problem"} onClick=${() => show(each)}>${each.message}</button>`)}
  </div>`;
}

export function Findings() {
  const count = state.outcome?.problems.length ?? 0;
  const tabs = { equations: "Equations", error: "Exact error", problems: count ? `Problems (${count})` : "Problems" };
  const choose = (/** @type {string} */ tab) => {
    update({ tab });
    analyse();
  };
  return html`<section id="findings">
    <div role="tablist">
      ${Object.entries(tabs).map(
        ([
          tab,
          text,
        ]) => html`<button role="tab" aria-selected=${tab === state.tab} class=${classes({ alarm: tab === "problems" && count })}
          onClick=${() => choose(tab)}>${text}</button>`,
      )}
    </div>
    <div role="tabpanel" class=${classes({ stale: state.waiting.has(state.tab) })}>
      <${{ equations: Equations, error: ExactError, problems: Problems }[state.tab]} />
    </div>
  </section>`;
}
