// The forms for named parameters, for what feeds an input, and for the run.

import { edit, slide, upload } from "./actions.js";
import { call } from "./api.js";
import { complain, equal, state, update } from "./store.js";
import { Choice, html, Row, Slider, Text } from "./ui.js";
import { useEffect, useState } from "./vendor/hooks.js";

/** `inside` names the subsystem that they belong to, if it is closed. @param {{list: Parameter[], inside?: string}} props */
export function Parameters({ list, inside }) {
  const declare = async (/** @type {Typed} */ { currentTarget: field }) => {
    const typed = field.value;
    const [name, ...value] = typed.split("=");
    field.value = "";
    if (name.trim() && !(await edit("set_parameter", { name: name.trim(), text: value.join("=") || "1" })))
      field.value ||= typed;
  };
  return html`${list.map(({ name, path, text, value, fault }) => {
    const set = (/** @type {string} */ typed, gesture = "") =>
      slide("set_parameter", { name, text: typed, inside }, gesture, inside ? undefined : path);
    const own = !inside && equal(path, state.view.path);
    return html`<div key=${JSON.stringify([path, name])} class="parameter">
      <${Row} name=${name}><${Text} name=${`Parameter ${name}`} text=${text} onCommit=${set} />
        <${Slider} name=${name} text=${text} onSlide=${set} />
        ${value && Number.isNaN(Number(text)) && value !== text && html`<output>${value}</output>`}
        ${own && html`<button class="close" aria-label=${`Remove ${name}`} onClick=${() => edit("remove_parameter", { name })}>×</button>`}<//>
      ${fault && html`<p class="problem">${fault}</p>`}
    </div>`;
  })}
  ${!inside && html`<input type="text" class="wide" aria-label="New parameter" placeholder="Add one, such as K = 2" spellcheck=${false} onChange=${declare} />`}`;
}

/** @param {Feed} feed */
const fileOf = feed => feed.file?.split("/")[1];

/** @param {{name: string, feed: Feed}} props */
export function FeedForm({ name, feed }) {
  const [note, setNote] = useState("");
  useEffect(() => {
    if (feed.file) call("record_note", { input: name }).then(answer => setNote(answer.note), complain);
  }, [feed.file, feed.columns, feed.flags]);
  const set = (/** @type {Partial<Feed>} */ changes) => edit("feed", { name, feed: { ...feed, ...changes } });
  const text = (/** @type {"formula" | "period" | "columns" | "flags"} */ key, hint = "") =>
    html`<${Row} key=${key} name=${key}><${Text} name=${key} text=${feed[key] ?? ""} hint=${hint} onCommit=${(/** @type {string} */ typed) => set({ [key]: typed })} /><//>`;
  const kinds = [
    ["formula", "a formula of t"],
    ["model", "a simulated model"],
    ["record", "a record file"],
  ];
  const onFile = (/** @type {Typed} */ { currentTarget: { files } }) => files?.[0] && upload(name, files[0]);
  return html`<${Row} name="fed by"><${Choice} name="Fed by" value=${feed.kind} choices=${kinds}
      onCommit=${(/** @type {string} */ kind) => set({ kind, model: feed.model ?? "kalman-bucy" })} /><//>
    ${feed.kind === "formula" && [text("formula"), text("period", "automatic")]}
    ${
      feed.kind === "model" &&
      html`<${Row} name="model of" about="The signal and noise that this ready-made diagram assumes. Parameters of the same name are taken from yours.">
        <${Choice} name="Model" value=${feed.model} choices=${state.catalogue.topologies.map(each => each.name)} onCommit=${(/** @type {string} */ model) => set({ model })} /><//>`
    }
    ${
      feed.kind === "record" &&
      html`<${Row} name="file">
        <label class="file">${fileOf(feed) ?? "Choose…"}<input type="file" aria-label="Record file" onChange=${onFile} /></label><//>
      ${text("columns", "all but the time")}${text("flags", "--time year")}<p class="faint">${note}</p>`
    }`;
}

/** @param {{name: string, hint: string}} props */
export const Setting = ({ name, hint }) =>
  html`<${Row} name=${name}><${Text} name=${name} text=${state.view.settings[name] ?? ""} hint=${hint}
    onCommit=${(/** @type {string} */ text) => edit("setting", { key: name, text })} /><//>`;

export function RunForm() {
  const { feeds, settings, path } = state.view;
  const run = state.outcome?.run;
  const told = (/** @type {Feed} */ feed) =>
    ({ formula: feed.formula, model: `simulated ${feed.model}`, record: fileOf(feed) ?? "no file yet" })[feed.kind];
  return html`<h2>Run</h2>
    ${Object.entries(feeds).map(
      ([name, feed]) => html`<${Row} name=${name}>
        <button class="wide" disabled=${path.length > 0} onClick=${() => update({ selection: [{ name, output: false }] })}>${told(feed)}</button><//>`,
    )}
    <${Setting} name="until" hint=${run ? short(unpacked(run.columns[run.t]).at(-1) ?? 0, 6) : "automatic"} />
    <${Setting} name="every" hint="automatic" />
    <${Setting} name="seed" hint="0" />
    <${Setting} name="step" hint="automatic" />
    <${Row} name="solver"><${Choice} name="solver" value=${settings.solver ?? ""} choices=${[["", "automatic"], "rk4", "adaptive", "stiff"]}
      onCommit=${(/** @type {string} */ text) => edit("setting", { key: "solver", text })} /><//>`;
}
