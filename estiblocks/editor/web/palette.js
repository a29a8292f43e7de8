// The searchable list of what can be added.

import { add } from "./actions.js";
import { state } from "./store.js";
import { html } from "./ui.js";
import { useState } from "./vendor/hooks.js";

/** Names with a word that begins so come first, then other names, then descriptions. @param {string} query */
function matches(query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const rank = (/** @type {string} */ type) => {
    const [name, wanted] = [type.toLowerCase(), words.join("")];
    const startsWord = [...type].some((letter, k) => (!k || letter < "a") && name.startsWith(wanted, k));
    return name === wanted ? 0 : startsWord ? 1 : name.includes(wanted) ? 2 : 3;
  };
  const found = state.catalogue.palette.filter(each =>
    words.every(word => Object.values(each).join(" ").toLowerCase().includes(word)),
  );
  return words.length ? found.sort((a, b) => rank(a.type) - rank(b.type)) : found;
}

export function Palette() {
  const [query, setQuery] = useState("");
  const found = matches(query);
  const choose = (/** @type {string | undefined} */ type) => {
    if (type) add(type);
    setQuery("");
    document.getElementById("canvas")?.focus();
  };
  const onKeyDown = (/** @type {KeyboardEvent & Typed} */ event) => {
    if (event.key !== "Enter" && event.key !== "Escape") return;
    event.preventDefault();
    choose(
      event.key === "Enter" && event.currentTarget.value ? matches(event.currentTarget.value)[0]?.type : undefined,
    );
  };
  // The list is one stop for Tab, and the arrows move within it.
  const onArrow = (/** @type {KeyboardEvent} */ event) => {
    const way = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const stops = /** @type {HTMLElement[]} */ ([...document.querySelectorAll("#palette input, #palette button")]);
    if (!way) return;
    event.preventDefault();
    stops[stops.indexOf(/** @type {HTMLElement} */ (event.target)) + way]?.focus();
  };
  return html`<aside id="palette" aria-label="Blocks" onKeyDown=${onArrow}>
    <input id="search" type="search" placeholder="Search blocks  /" aria-label="Search blocks" autocomplete="off" value=${query}
      onInput=${(/** @type {Typed} */ event) => setQuery(event.currentTarget.value)} onKeyDown=${onKeyDown} />
    <div tabindex="-1">
      ${found.map(
        ({ family, type, about }, k) => html`${!query && family !== found[k - 1]?.family && html`<h2>${family}</h2>`}
          <button tabindex="-1" draggable="true" data-type=${type} title=${about} onClick=${() => choose(type)}
            onDragStart=${(/** @type {DragEvent} */ event) => event.dataTransfer?.setData("application/x-block", type)}>
            ${type}${query && html`<small>${about}</small>`}
          </button>`,
      )}
      ${!found.length && html`<p class="faint">No block matches. A Function takes any formula.</p>`}
    </div>
  </aside>`;
}
