// Preact, and the controls that the forms share. Text that is put in a template stays text.

import { useLayoutEffect, useRef, useState } from "./vendor/hooks.js";
import htm from "./vendor/htm.js";
import { h } from "./vendor/preact.js";

export const html = /** @type {(parts: TemplateStringsArray, ...values: unknown[]) => import("preact").VNode} */ (
  htm.bind(h)
);

/** @param {Record<string, unknown>} names */
export const classes = names =>
  Object.keys(names)
    .filter(name => names[name])
    .join(" ");

/** @returns {[{current: HTMLElement | null}, Point]} a reference for an element, and that element's size */
export function useSize() {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  const [size, setSize] = useState(/** @type {Point} */ ([0, 0]));
  useLayoutEffect(() => {
    const watcher = new ResizeObserver(([{ contentRect }]) => setSize([contentRect.width, contentRect.height]));
    if (element.current) watcher.observe(element.current);
    return () => watcher.disconnect();
  }, []);
  return [element, size];
}

/**
 * Text that is sent on Enter or on leaving it. Escape takes back what was typed. Refused text stays, marked.
 * @param {{name: string, text: string, hint?: string, onCommit: (text: string) => Promise<unknown>}} props
 */
export function Text({ name, text, hint, onCommit }) {
  const [typed, setTyped] = useState(/** @type {string | null} */ (null));
  const [refused, setRefused] = useState(/** @type {string | null} */ (null));
  useLayoutEffect(() => setTyped(now => (now === refused ? null : now)), [text]);
  const commit = async (/** @type {Typed} */ { currentTarget: { value } }) => {
    const isTaken = value === text || (await onCommit(value));
    setRefused(isTaken ? null : value);
    if (isTaken) setTyped(now => (now === value ? null : now));
  };
  const onKeyDown = (/** @type {KeyboardEvent & Typed} */ event) => {
    if (event.key !== "Escape") return;
    event.currentTarget.value = text;
    setTyped(null);
  };
  return html`<input type="text" aria-label=${name} aria-invalid=${typed !== null && typed === refused} value=${typed ?? text} title=${text.length > 12 ? text : undefined} placeholder=${hint} spellcheck=${false} autocomplete="off"
    onInput=${(/** @type {Typed} */ event) => setTyped(event.currentTarget.value)} onChange=${commit} onKeyDown=${onKeyDown} />`;
}

/** @param {{name: string, value: string, choices: (string | string[])[], onCommit: (value: string) => unknown}} props */
export function Choice({ name, value, choices, onCommit }) {
  const pairs = choices.map(each => (typeof each === "string" ? [each, each || "none"] : each));
  if (!pairs.some(([each]) => each === value)) pairs.unshift([value, value]);
  return html`<select aria-label=${name} onChange=${(/** @type {Typed} */ event) => onCommit(event.currentTarget.value)}>
    ${pairs.map(([each, text]) => html`<option key=${each} value=${each} selected=${each === value}>${text}</option>`)}
  </select>`;
}

/**
 * Moves a number from a tenth to ten times its value, or from −1 to 1 if it is zero. Let go at an end to go further.
 * @param {{name: string, text: string, onSlide: (text: string, gesture: string) => unknown}} props
 */
export function Slider({ name, text, onSlide }) {
  const value = Number(text);
  const own = useRef({ anchor: value, place: 0, gesture: "" }).current;
  if (!text || !Number.isFinite(value)) return null;
  if (!own.gesture) {
    own.place = own.anchor ? Math.log10(value / own.anchor) : value;
    if (!(Math.abs(own.place) < 0.99)) Object.assign(own, { anchor: value, place: 0 });
  }
  const onInput = (/** @type {Typed} */ event) => {
    own.place = Number(event.currentTarget.value);
    own.gesture ||= String(Math.random());
    onSlide(String(Number((own.anchor ? own.anchor * 10 ** own.place : own.place).toPrecision(3))), own.gesture);
  };
  const release = () => Object.assign(own, { gesture: "" });
  return html`<input type="range" aria-label=${`Slide ${name}`} min="-1" max="1" step="0.02" value=${own.place}
    onInput=${onInput} onPointerUp=${release} onKeyUp=${release} onBlur=${release} />`;
}

/**
 * The border of a panel, which can be dragged or moved with the arrows. It sets the page's variable --NAME.
 * @param {{name: string, label: string, axis: 0 | 1}} props
 */
export function Divider({ name, label, axis }) {
  const moveTo = (/** @type {number} */ at) => {
    const whole = axis ? innerHeight : innerWidth;
    document.body.style.setProperty(
      `--${name}`,
      `${100 * Math.min(Math.max(1 - at / whole, 0.1), 0.8)}${axis ? "vh" : "vw"}`,
    );
  };
  /** @typedef {{currentTarget: HTMLElement}} Own */
  const onPointerDown = (/** @type {PointerEvent & Own} */ event) => {
    event.preventDefault();
    event.currentTarget.setPointerCapture(event.pointerId);
  };
  const onPointerMove = (/** @type {PointerEvent & Own} */ event) =>
    event.currentTarget.hasPointerCapture(event.pointerId) && moveTo(axis ? event.clientY : event.clientX);
  const onKeyDown = (/** @type {KeyboardEvent & Own} */ event) => {
    const way = (axis ? ["ArrowUp", "ArrowDown"] : ["ArrowLeft", "ArrowRight"]).indexOf(event.key);
    if (way < 0) return;
    event.preventDefault();
    moveTo(event.currentTarget.getBoundingClientRect()[axis ? "y" : "x"] + (way ? 40 : -40));
  };
  return html`<div id=${name} role="separator" tabindex="0" aria-label=${label} aria-orientation=${axis ? "horizontal" : "vertical"}
    ...${{ onPointerDown, onPointerMove, onKeyDown }} />`;
}

/** @param {{name: string, about?: string, children: unknown}} props */
export const Row = ({ name, about, children }) =>
  html`<div class="row" title=${about}><span>${name}</span><div>${children}</div></div>`;
