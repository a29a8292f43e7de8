// Finds what lies at a point of the picture. Python has laid it out on a grid of columns and rows.

import { equal, isSame } from "./store.js";

/** @param {Box} box @returns {Point} */
export const centre = ({ bounds }) => [(bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2];
/** @param {Point} a @param {Point} b */
export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
/** @param {Item} item @returns {Item} */
export const itemOf = ({ name, output }) => ({ name, output });

/** @param {Picture} picture @param {Point} point */
export const boxAt = (picture, [x, y], slack = 6) =>
  picture.boxes.find(
    ({ bounds }) => x > bounds[0] - slack && y > bounds[1] - slack && x < bounds[2] + slack && y < bounds[3] + slack,
  );

/**
 * The input that a wire would go to: a loose end, an arrow's head, or else a block as a whole.
 * @param {Picture} picture @param {Point} point @returns {{target: Target, at: Point} | null}
 */
export function targetAt(picture, point) {
  const box = boxAt(picture, point, 7);
  if (box?.loose) return { target: { ...itemOf(box), port: box.loose }, at: centre(box) };
  const heads = picture.wires.map(wire => ({ target: wire.target, at: wire.points[wire.points.length - 1] }));
  const [head] = heads.sort((a, b) => distance(a.at, point) - distance(b.at, point));
  if (head && distance(head.at, point) < (boxAt(picture, point, -3) ? 0 : 11)) return head;
  return box ? { target: itemOf(box), at: centre(box) } : null;
}

/** @param {Picture} picture @param {Point} point @returns {Wire[]} the branches of one signal that pass the point */
export function wiresAt(picture, point) {
  const isNear = (/** @type {Point} */ a, /** @type {Point} */ b) =>
    [0, 1].every(axis => point[axis] > Math.min(a[axis], b[axis]) - 5 && point[axis] < Math.max(a[axis], b[axis]) + 5);
  const near = picture.wires.filter(
    ({ source, points }) => source && points.slice(1).some((end, k) => isNear(points[k], end)),
  );
  return near.filter(wire => equal(wire.source, near[0].source));
}

/**
 * The column or row at a coordinate, and where to show it. Away from any, it is a new one between or beyond them.
 * @param {Box[]} boxes @param {0 | 1} axis @param {number} z @returns {[number, number]}
 */
function lineAt(boxes, axis, z) {
  const lines = boxes.flatMap(box => (box.cell ? [{ line: box.cell[axis], at: centre(box)[axis] }] : []));
  const [near] = lines.sort((a, b) => Math.abs(a.at - z) - Math.abs(b.at - z));
  if (!near || Math.abs(near.at - z) < (axis ? 16 : 20)) return near ? [near.line, near.at] : [0, z];
  const before = Math.max(...lines.filter(each => each.at < z).map(each => each.line));
  const after = Math.min(...lines.filter(each => each.at > z).map(each => each.line));
  return [before === -Infinity ? after - 1 : after === Infinity ? before + 1 : (before + after) / 2, z];
}

/** @param {Picture} picture @param {Point} point @returns {{cell: Point, at: Point}} */
export function cellAt(picture, point) {
  const [[column, x], [row, y]] = [lineAt(picture.boxes, 0, point[0]), lineAt(picture.boxes, 1, point[1])];
  return { cell: [column, row], at: [x, y] };
}

/**
 * The move to the next column or row, or past it if a block is in the way.
 * @param {Picture} picture @param {Item[]} items @param {0 | 1} axis @param {number} way @returns {Point | null}
 */
export function stepToward(picture, items, axis, way) {
  const cellsOf = (/** @type {boolean} */ chosen) =>
    picture.boxes.flatMap(box => (box.cell && items.some(item => isSame(item, box)) === chosen ? [box.cell] : []));
  const [[own], others] = [cellsOf(true), cellsOf(false)];
  if (!items.length) return null;
  const gaps = others.map(cell => way * (cell[axis] - (own?.[axis] ?? cell[axis]))).filter(gap => gap > 0);
  const gap = gaps.length ? Math.min(...gaps) : 1;
  const blocked = own && others.some(cell => cell[axis] === own[axis] + way * gap && cell[1 - axis] === own[1 - axis]);
  const length = way * (gap + (blocked ? 0.5 : 0));
  return axis ? [0, length] : [length, 0];
}
