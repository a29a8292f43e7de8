// The form of whatever is selected.

import * as actions from "./actions.js";
import { problemsOf } from "./canvas.js";
import { FeedForm, Parameters, RunForm } from "./setup.js";
import { state, update } from "./store.js";
import { Choice, html, Row, Slider, Text } from "./ui.js";
import { useState } from "./vendor/hooks.js";

const { edit, editSelection } = actions;
const LABELS = 'Plain text, or mathematics between $ signs. "" shows nothing.';

/** Wiring without the mouse. @param {{name: string, source: Source | null, target: Target, unfed?: string}} props */
function SourceChoice({ name, source, target, unfed }) {
  const sources = state.view.nodes.flatMap(node =>
    node.outputs.map((port, k) => [JSON.stringify([node.name, port]), k ? `${node.name}.${port}` : node.name]),
  );
  const onCommit = (/** @type {string} */ value) =>
    value ? edit("connect", { source: JSON.parse(value), target }) : edit("disconnect", { target });
  return html`<div class="source"><${Row} name=${name}><${Choice} name=${`Source of ${name}`} value=${source ? JSON.stringify(source) : ""}
    choices=${unfed ? [["", unfed], ...sources] : sources} onCommit=${onCommit} /><//></div>`;
}

/** @param {{node: DiagramNode, field: FormField}} props */
function Field({ node, field: { name, kind, text, about, choices, hint } }) {
  const given = (/** @type {string} */ typed) => ({ name: node.name, key: name, text: typed });
  const set = (/** @type {string} */ typed) => edit("set_field", given(typed));
  const slide = (/** @type {string} */ typed, gesture = "") => actions.slide("set_field", given(typed), gesture);
  let control = html`<${Text} name=${name} text=${text} hint=${hint} onCommit=${kind === "number" ? slide : set} />
    ${kind === "number" && html`<${Slider} name=${name} text=${text} onSlide=${slide} />`}`;
  if (choices.length) control = html`<${Choice} name=${name} value=${text} choices=${choices} onCommit=${set} />`;
  if (kind === "flag") {
    control = html`<input type="checkbox" aria-label=${name} checked=${text === "True"} onChange=${() => set(String(text !== "True"))} />`;
  }
  return html`<${Row} name=${name} about=${about}>${control}<//>`;
}

/** The direction and the lag, of one block or of several. @param {{nodes: DiagramNode[]}} props */
function Timing({ nodes }) {
  const ways = [...new Set(nodes.flatMap(node => node.direction ?? []))];
  const spans = new Set(nodes.map(node => node.span.text));
  const [wanted, setWanted] = useState(nodes[0].span.kind);
  const { kind, text } = spans.size === 1 && nodes[0].span.text ? nodes[0].span : { kind: wanted, text: "" };
  const items = nodes.map(({ name }) => ({ name }));
  const setSpan = (/** @type {string} */ to, /** @type {string} */ typed, gesture = "") =>
    actions.slide("set_span", { items, kind: to, text: typed }, gesture);
  if (!ways.length && !text) return null;
  return html`<${Row} name="direction"><${Choice} name="Direction" value=${ways.length === 1 ? ways[0] : "mixed"} choices=${["forward", "reverse"]}
      onCommit=${(/** @type {string} */ direction) => editSelection("set_direction", { direction })} /><//>
    <div class="row" title="For each row at t, these blocks start afresh: in reverse from t + lag, or forward to t + horizon.">
      <${Choice} name="Kind of span" value=${kind} choices=${["lag", "horizon"]} onCommit=${(/** @type {string} */ to) => (text ? setSpan(to, text) : setWanted(to))} />
      <div><${Text} name="Span" text=${text} hint="none" onCommit=${(/** @type {string} */ typed) => setSpan(kind, typed)} />
        <${Slider} name="span" text=${text} onSlide=${(/** @type {string} */ typed, /** @type {string} */ gesture) => setSpan(kind, typed, gesture)} /></div>
    </div>`;
}

/** @param {{item: Item, name: string, field: string, text: string}} props */
const Label = ({ item, name, field, text }) =>
  html`<${Row} name=${name} about=${LABELS}><${Text} name=${name} text=${text} hint="automatic"
    onCommit=${(/** @type {string} */ typed) => edit("label", { item, key: field, text: typed })} /><//>`;

/** @param {{item: Item}} props */
const Name = ({ item }) =>
  html`<${Row} name="name"><${Text} name="Name" text=${item.name} onCommit=${(/** @type {string} */ name) => actions.rename(item, name)} /><//>`;

/** @param {{node: DiagramNode}} props */
function NodeForm({ node }) {
  const item = { name: node.name, output: false };
  const fields = (/** @type {boolean} */ rare) =>
    node.fields
      .filter(field => field.rare === rare)
      .map(field => html`<${Field} key=${field.name} node=${node} field=${field} />`);
  const inputs = (/** @type {boolean} */ automatic) =>
    node.inputs
      .filter(each => each.optional === automatic)
      .map(
        ({ port, source }) =>
          html`<${SourceChoice} key=${port} name=${port} source=${source} target=${{ ...item, port }} unfed=${automatic ? "automatic" : "not connected"} />`,
      );
  // A label that is set hides what the block holds, so it stays in sight.
  const label = html`<${Label} item=${item} name="label" field="label" text=${node.label} />`;
  const feed = node.type === "Input" && !state.view.path.length && state.view.feeds[node.name];
  return html`<h2>${node.type}</h2>
    ${node.about && html`<p class="faint">${node.about}</p>`}
    <${Name} item=${item} />
    ${node.label && label}
    <div class="fields">${fields(false)}${feed && html`<${FeedForm} name=${node.name} feed=${feed} />`}</div>
    <${Parameters} list=${node.parameters} inside=${node.name} />
    <${Timing} nodes=${[node]} />
    ${node.inputs.length > 0 && html`<h3>Inputs</h3>`}
    ${inputs(false)}
    <div class="fields">
      ${problemsOf(node.name).map(each => html`<p class=${each.warning ? "warning" : "problem"}>${each.message}</p>`)}
      ${node.undeclared.map(name => html`<button class="remedy" onClick=${() => edit("set_parameter", { name, text: "1" })}>Add the parameter ${name}</button>`)}
    </div>
    <details><summary>More</summary>
      ${!node.label && label}
      ${node.type !== "Input" && html`<${Label} item=${item} name="wire label" field="signal" text=${node.signal} />`}
      ${fields(true)}${inputs(true)}
    </details>
    ${
      node.outputs.length > 1 &&
      html`<${Row} name="output" about="The one to plot, or to make an output of">
      <${Choice} name="Output" value=${actions.selectedSource()?.[1]} choices=${node.outputs}
        onCommit=${(/** @type {string} */ port) => update({ outlet: [node.name, port] })} /><//>`
    }`;
}

function Selected() {
  const [{ selection, wire }, nodes] = [state, actions.selectedNodes()];
  const output = state.view.outputs.find(each => selection[0]?.output && each.name === selection[0].name);
  if (wire) {
    return html`<h2>Wire</h2><p class="faint">To ${[wire.target.name, wire.target.port].filter(Boolean).join(".")}</p>
      <${SourceChoice} name="from" source=${wire.source} target=${wire.target} />`;
  }
  if (selection.length > 1)
    return html`<h2>${selection.length} selected</h2>${nodes.length > 0 && html`<${Timing} nodes=${nodes} />`}`;
  if (!output) return nodes.length ? html`<${NodeForm} node=${nodes[0]} />` : null;
  return html`<h2>Output</h2><${Name} item=${selection[0]} />
    <${SourceChoice} name="from" source=${output.source} target=${selection[0]} />
    <${Label} item=${selection[0]} name="label" field="label" text=${output.label} />`;
}

function Buttons() {
  const nodes = actions.selectedNodes();
  const single = state.selection.length < 2 && actions.selectedSource();
  /** @type {[unknown, string, () => unknown][]} */
  const buttons = [
    [single && nodes[0]?.type === "Subsystem", "Look inside", actions.openSelected],
    [single, "Plot", () => actions.plot(actions.selectedSource())],
    [single && (nodes.length || state.wire), "Make output", () => actions.add("Output")],
    [nodes.length, "Flip", () => editSelection("flip")],
    [nodes.length > 1, "Group", () => editSelection("group")],
    [nodes.length, "Duplicate", () => actions.copy().then(() => edit("paste"))],
    [true, "Delete", actions.remove],
  ];
  // The form above changes height, so the second click of a double click can land on one of these.
  const once = (/** @type {() => unknown} */ act) => (/** @type {MouseEvent} */ event) => event.detail < 2 && act();
  return html`<div class="buttons">${buttons.map(([shown, text, act]) => (shown ? html`<button onClick=${text === "Delete" ? once(act) : act}>${text}</button>` : null))}</div>`;
}

export function Inspector() {
  const { view, selection, wire } = state;
  const chosen = selection.length > 0 || wire;
  const longest = Math.max(5, ...view.parameters.map(each => each.name.length));
  // The form goes by the blocks' places in the list, so that it outlasts a renaming and keeps the keyboard.
  const places = selection.map(({ name, output }) => [
    output,
    (output ? view.outputs : view.nodes).findIndex(each => each.name === name),
  ]);
  return html`<aside id="inspector" aria-label="Settings">
    ${chosen && html`<section key=${JSON.stringify([view.path, places, wire?.target])}><${Selected} /><${Buttons} /></section>`}
    <section key=${JSON.stringify([view.name, view.path])} style=${{ "--label": `${Math.min(longest + 1, 13)}ch` }}>
      ${!chosen && html`<${Row} name="title"><${Text} name="Title" text=${view.title} onCommit=${(/** @type {string} */ text) => edit("title", { text })} /><//>`}
      <h2>Parameters</h2><${Parameters} list=${view.parameters} />
    </section>
    ${!chosen && html`<section key="run"><${RunForm} /></section>`}
  </aside>`;
}
