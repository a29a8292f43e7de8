// The schematic as Python drew it, under a layer that takes the mouse.

import * as actions from "./actions.js";
import { boxAt, cellAt, centre, distance, itemOf, targetAt, wiresAt } from "./geometry.js";
import { colourOf } from "./plots.js";
import { equal, isSame, state, update } from "./store.js";
import { classes, html, useSize } from "./ui.js";
import { useMemo, useRef, useState } from "./vendor/hooks.js";

const MARGIN = 36;
const MOST_SCALE = 1.5;

/** @typedef {{scale: number, x: number, y: number}} Camera */
/**
 * A press of the mouse, which becomes a drag once it has `moved`.
 * @typedef {{from: Point, to: Point, moved: boolean, box?: Box, source?: Source, wire?: Wire, pan?: Camera}} Drag
 */

/** @param {Picture | null} picture @param {Point} size @returns {Camera} */
function fitted(picture, [width, height]) {
  const [wide, high] = [picture?.width ?? 0, picture?.height ?? 0];
  const scale = Math.max(Math.min(MOST_SCALE, (width - MARGIN) / (wide || 1), (height - MARGIN) / (high || 1)), 0.05);
  return { scale, x: (width - scale * wide) / 2, y: (height - scale * high) / 2 };
}

/** @param {number[]} bounds */
const rectangle = ([left, top, right, bottom], slack = 0) => ({
  x: Math.min(left, right) - slack,
  y: Math.min(top, bottom) - slack,
  width: Math.abs(right - left) + 2 * slack,
  height: Math.abs(bottom - top) + 2 * slack,
});

/** @param {Item} item */
const isSelected = item => state.selection.some(each => isSame(each, item));

/** @param {string} name @returns {Problem[]} those of a block on the open level, or of anything inside it */
export function problemsOf(name) {
  const path = [...state.view.path, name];
  return (state.outcome?.problems ?? []).filter(each =>
    each.blocks.some(block => equal(block.slice(0, path.length), path)),
  );
}

/** @param {Picture} picture @param {Drag} drag @param {boolean} shift */
function finish(picture, { from, to, moved, box, source, wire, pan }, shift) {
  if (pan) return;
  if (source && moved) {
    const target = targetAt(picture, to)?.target;
    if (!target) actions.edit("add_output", { source, cell: cellAt(picture, to).cell });
    else if (target.port || target.output || target.name !== source[0]) actions.edit("connect", { source, target });
  } else if (box?.loose && moved) {
    const other = boxAt(picture, to);
    const [outlet] = [...(other?.outlets ?? [])].sort(
      (a, b) => Number(distance(b.at, to) < 8) - Number(distance(a.at, to) < 8),
    );
    if (other && outlet)
      actions.edit("connect", { source: [other.name, outlet.port], target: { ...itemOf(box), port: box.loose } });
  } else if (box && moved) {
    const [x, y] = centre(box);
    const [start, end] = [
      box.cell ?? cellAt(picture, [x, y]).cell,
      cellAt(picture, [x + to[0] - from[0], y + to[1] - from[1]]).cell,
    ];
    if (!equal(start, end)) actions.editSelection("move", { by: [end[0] - start[0], end[1] - start[1]] });
  } else if (source) {
    update(wire ? { wire, selection: [] } : { wire: null, selection: [{ name: source[0], output: false }] });
    actions.plot(source, shift);
  } else if (box) {
    if (!shift) update({ selection: [itemOf(box)] });
  } else {
    const area = rectangle([...from, ...to]);
    const inside = (/** @type {Point} */ [x, y]) =>
      x > area.x && y > area.y && x < area.x + area.width && y < area.y + area.height;
    const caught = picture.boxes.filter(each => !each.loose && inside(centre(each)) && !(shift && isSelected(each)));
    update({ selection: [...(shift ? state.selection : []), ...caught.map(itemOf)], wire: null });
  }
}

/** @param {{picture: Picture, at: Point}} props */
function Guides({ picture, at }) {
  const [x, y] = cellAt(picture, at).at;
  return html`<path class="guide" d=${`M${x} -5000V5000M-5000 ${y}H5000`} />`;
}

/** What follows the mouse during a drag. @param {{picture: Picture, drag: Drag}} props */
function Ghost({ picture, drag: { from, to, box, source, pan } }) {
  if (pan) return null;
  if (source || box?.loose) {
    const at = source ? targetAt(picture, to)?.at : undefined;
    return html`<path class="rubber" d=${`M${from}L${at ?? to}`} />
      ${at && html`<circle class="aim" cx=${at[0]} cy=${at[1]} r="9" />`}
      ${source && !at && html`<text class="tip" x=${to[0] + 8} y=${to[1] - 6}>new output</text>`}`;
  }
  if (!box) return html`<rect class="ghost" ...${rectangle([...from, ...to])} />`;
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  return html`<${Guides} picture=${picture} at=${[centre(box)[0] + dx, centre(box)[1] + dy]} />
    <g transform=${`translate(${dx} ${dy})`}>
      ${picture.boxes.filter(each => !each.loose && isSelected(each)).map(each => html`<rect class="ghost" ...${rectangle(each.bounds)} />`)}
    </g>`;
}

/** @typedef {(event: PointerEvent, on?: Partial<Drag>) => void} Press */

/** @param {{box: Box, press: Press}} props */
function BoxHandle({ box, press }) {
  const node = box.output ? undefined : actions.nodeNamed(box.name);
  const problems = node && !box.loose ? problemsOf(box.name) : [];
  const onPointerDown = (/** @type {PointerEvent} */ event) => {
    const others = state.selection.filter(each => !isSame(each, box));
    if (event.shiftKey) update({ selection: isSelected(box) ? others : [...others, itemOf(box)], wire: null });
    else if (!isSelected(box)) update({ selection: [itemOf(box)], wire: null });
    press(event, { box });
  };
  if (box.loose) {
    return html`<circle class="loose" data-loose=${`${box.name}.${box.loose}`} cx=${centre(box)[0]} cy=${centre(box)[1]} r="8"
      onPointerDown=${onPointerDown}><title>Input ${box.loose} of ${box.name}. Draw a wire to here.</title></circle>
      ${!/^u\d*$/.test(box.loose) && html`<text class="port" x=${centre(box)[0]} y=${centre(box)[1] + 17}>${box.loose}</text>`}`;
  }
  const onFocus = (/** @type {FocusEvent} */ event) => {
    if (/** @type {Element} */ (event.target).matches(":focus-visible"))
      update({ selection: [...state.kept.filter(each => !isSame(each, box)), itemOf(box)], wire: null });
  };
  const name = `${box.name} (${node?.type ?? "output"})`;
  // A sum's signs are at its back, so the mark of a mistake goes at the front.
  const front = (box.outlets[0]?.at[0] ?? Infinity) < box.bounds[0] + 1 ? box.bounds[0] - 1 : box.bounds[2] + 1;
  const looks = {
    box: true,
    selected: isSelected(box),
    faulty: problems.length,
    warned: problems.every(each => each.warning),
  };
  return html`<g class=${classes(looks)}>
    <rect ...${rectangle(box.bounds, 3)} rx="4" tabindex="0" role="button" aria-label=${name} aria-pressed=${isSelected(box)}
      ...${{ [box.output ? "data-output" : "data-block"]: box.name }} onPointerDown=${onPointerDown} onFocus=${onFocus}>
      <title>${[name, ...problems.map(each => each.message)].join("\n")}</title>
    </rect>
    ${problems.length > 0 && html`<g class="badge" transform=${`translate(${front} ${box.bounds[1] - 2})`}><circle r="5.5" /><text y="3.2">!</text></g>`}
    ${box.outlets.map(
      ({
        port,
        at,
        used,
        spare,
      }) => html`<circle class=${classes({ outlet: true, quiet: used || spare })} data-outlet=${`${box.name}.${port}`}
        cx=${at[0]} cy=${at[1]} r="3.5" onPointerDown=${(/** @type {PointerEvent} */ event) => press(event, { source: [box.name, port], from: at })}>
        <title>Output ${port}. Drag to draw a wire; click to plot.</title></circle>`,
    )}
  </g>`;
}

/** A plotted signal's wire has the colour of its line. @param {{wires: Wire[]}} props */
function Glow({ wires }) {
  const colours = wires.map(wire => wire.source && colourOf([...state.view.path, ...wire.source]));
  return [...new Set(colours)].filter(Boolean).map(colour => {
    const ways = wires.filter((_, k) => colours[k] === colour).map(wire => `M${wire.points.join("L")}`);
    return html`<path class="plotted" d=${ways.join("")} stroke=${colour} />`;
  });
}

/** @param {{wire: Wire, press: Press}} props */
function WireHandle({ wire, press }) {
  if (!wire.source) return null;
  const { source, target } = wire;
  const d = `M${wire.points.join("L")}`;
  return html`<path class=${classes({ wire: true, selected: equal(state.wire?.target, target) })} d=${d} data-wire=${`${target.name}.${target.port}`}
      onPointerDown=${(/** @type {PointerEvent} */ event) => press(event, { source, wire })}>
      <title>${source.join(".")}. Click to plot; drag to branch.</title></path>`;
}

/** @param {Picture} picture @param {Point} at @param {DataTransfer} data */
function drop(picture, at, data) {
  const [file, type, box] = [data.files[0], data.getData("application/x-block"), boxAt(picture, at, 14)];
  const inputs = Object.keys(state.view.feeds);
  if (file) {
    const input =
      box && !state.view.path.length && inputs.includes(box.name) ? box.name : inputs.length === 1 ? inputs[0] : null;
    if (input) actions.upload(input, file);
    else
      update({
        message: inputs.length
          ? "Drop the record on the input that it should feed."
          : "Add an Input first, and drop the record on it.",
      });
  } else if (type === "Output" && box?.outlets.length)
    actions.edit("add_output", { source: [box.name, box.outlets[0].port] });
  else if (type) actions.add(type, cellAt(picture, at).cell, wiresAt(picture, at));
}

export function Canvas() {
  const [element, size] = useSize();
  const picture = equal(state.picture?.path, state.view.path) ? state.picture : null;
  const level = JSON.stringify([state.view.name, state.view.path]);
  const [own, setOwn] = useState(/** @type {(Camera & {level: string}) | null} */ (null));
  const [hover, setHover] = useState(/** @type {Point | null} */ (null));
  const drag = useRef(/** @type {Drag | null} */ (null));
  const camera = own?.level === level ? own : fitted(picture, size);
  // The server has escaped the users' text in it.
  const drawing = useMemo(
    () => ({ __html: picture?.svg.slice(picture.svg.indexOf("<defs>"), picture.svg.lastIndexOf("</svg>")) ?? "" }),
    [picture],
  );

  /** @param {MouseEvent} event @returns {Point} */
  const pointOf = (event, { x, y, scale } = camera) => {
    const { left, top } = element.current?.getBoundingClientRect() ?? { left: 0, top: 0 };
    return [(event.clientX - left - x) / scale, (event.clientY - top - y) / scale];
  };
  /** @type {Press} */
  const press = (event, on = {}) => {
    event.stopPropagation();
    if (event.button > 1) return;
    // Leaving a field sends what was typed in it, which must happen before its form goes.
    element.current?.focus();
    update({ kept: [] });
    const at = pointOf(event);
    drag.current = { from: at, to: at, moved: false, ...(event.button === 1 ? { pan: camera } : on) };
  };
  const onPointerMove = (/** @type {PointerEvent} */ event) => {
    const now = drag.current;
    if (!now || !event.buttons) return;
    now.to = pointOf(event, now.pan);
    now.moved ||= distance(now.from, now.to) * camera.scale > 8;
    if (now.moved) element.current?.setPointerCapture(event.pointerId);
    const [dx, dy] = [0, 1].map(axis => (now.to[axis] - now.from[axis]) * camera.scale);
    if (now.pan) setOwn({ ...now.pan, x: now.pan.x + dx, y: now.pan.y + dy, level });
    update();
  };
  const onPointerUp = (/** @type {PointerEvent} */ event) => {
    const outside = document.elementFromPoint(event.clientX, event.clientY)?.closest("#canvas") !== element.current;
    if (drag.current && picture && !outside) finish(picture, drag.current, event.shiftKey);
    drag.current = null;
    update();
  };
  /** @param {number} factor @param {Point} [about] */
  const zoom = (factor, about = [(size[0] / 2 - camera.x) / camera.scale, (size[1] / 2 - camera.y) / camera.scale]) => {
    const scale = Math.min(Math.max(camera.scale * factor, 0.1), 5);
    setOwn({
      scale,
      x: camera.x + about[0] * (camera.scale - scale),
      y: camera.y + about[1] * (camera.scale - scale),
      level,
    });
  };
  const onWheel = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    if (event.ctrlKey) zoom(1.003 ** -event.deltaY, pointOf(event));
    else setOwn({ ...camera, x: camera.x - event.deltaX, y: camera.y - event.deltaY, level });
  };
  const onDragOver = (/** @type {DragEvent} */ event) =>
    setHover(event.dataTransfer?.types.includes("Files") ? null : pointOf(event));
  const onDrop = (/** @type {DragEvent} */ event) => {
    setHover(null);
    element.current?.focus();
    if (picture && event.dataTransfer) drop(picture, pointOf(event), event.dataTransfer);
  };
  const onDblClick = (/** @type {MouseEvent} */ event) =>
    picture && boxAt(picture, pointOf(event)) ? actions.openSelected() : document.getElementById("search")?.focus();
  const handlers = {
    onPointerDown: press,
    onPointerMove,
    onPointerUp,
    onWheel,
    onDragOver,
    onDrop,
    onDblClick,
    onDragLeave: () => setHover(null),
  };

  // Drawing the handles again would hold up the plots while a slider moves.
  const handles = useMemo(
    () => html`
        <g><${Glow} wires=${picture?.wires ?? []} /></g>
        <g>${picture?.wires.map(wire => html`<${WireHandle} wire=${wire} press=${press} />`)}</g>
        <g>${picture?.boxes.map(box => html`<${BoxHandle} key=${JSON.stringify([box.name, box.output, box.loose])} box=${box} press=${press} />`)}</g>`,
    [picture, JSON.stringify([camera, state.selection, state.wire, state.outcome?.problems, actions.shownPlots()])],
  );

  return html`<div id="canvas" ref=${element} tabindex="-1" aria-label="Schematic" ...${handlers}>
      <svg><g transform=${`translate(${camera.x} ${camera.y}) scale(${camera.scale})`}>
        <g class="drawing" aria-hidden="true" dangerouslySetInnerHTML=${drawing} />
        ${handles}
        ${picture && drag.current?.moved && html`<${Ghost} picture=${picture} drag=${drag.current} />`}
        ${picture && hover && html`<${Guides} picture=${picture} at=${hover} />`}
        ${picture && hover && wiresAt(picture, hover).map(wire => html`<path class="rubber splice" d=${`M${wire.points.join("L")}`} />`)}
      </g></svg>
      ${!picture && html`<p class="empty">Laying out…</p>`}
      ${picture?.boxes.length === 0 && html`<p class="empty">Drag blocks here from the left, and draw wires from their dots.<br />Or choose Open for a ready-made filter.</p>`}
    </div>
    <div id="zoom">
      <button aria-label="Zoom out" onClick=${() => zoom(0.8)}>−</button>
      <button aria-label="Zoom in" onClick=${() => zoom(1.25)}>+</button>
      <button disabled=${camera !== own} onClick=${() => setOwn(null)}>Fit</button>
    </div>`;
}
