// What the page is showing, and the requests that keep it up to date after a change.

import { call, Refusal } from "./api.js";

// A run that is quicker than this comes before the picture, if only a number has changed.
const QUICK_SECONDS = 0.25;

export const state = {
  view: /** @type {View} */ (await call("view", { path: [] })),
  catalogue: /** @type {Catalogue} */ (await call("catalogue")),
  picture: /** @type {Picture | null} */ (null),
  outcome: /** @type {Outcome | null} */ (null),
  equations: /** @type {Finding} */ ({}),
  error: /** @type {Finding} */ ({}),
  selection: /** @type {Item[]} */ ([]),
  /** What stays selected while Tab moves on. */
  kept: /** @type {Item[]} */ ([]),
  wire: /** @type {Wire | null} */ (null),
  /** The output that was chosen in the form of a block with several. */
  outlet: /** @type {Source | null} */ (null),
  /** With null, the server chooses the plots. */
  plots: /** @type {Signal[][] | null} */ (null),
  /** The share that is done, while a long run goes on. */
  progress: /** @type {number | null} */ (null),
  /** What is being worked out, so that its old result shows as out of date. */
  waiting: /** @type {Set<string>} */ (new Set()),
  stopped: false,
  offline: false,
  message: "",
  dialog: "",
  conflict: { name: "", message: "" },
  tab: "equations",
};

let redraw = () => {};
let scheduled = false;

/** @param {() => void} draw */
export function onUpdate(draw) {
  redraw = draw;
}

/** @param {Partial<typeof state>} [changes] */
export function update(changes = {}) {
  Object.assign(state, changes);
  if (scheduled) return;
  scheduled = true;
  queueMicrotask(() => {
    scheduled = false;
    redraw();
  });
}

/** @param {unknown} error */
export function complain(error) {
  if (!(error instanceof Refusal)) throw error;
  update(error.status ? { message: error.message } : { offline: true, progress: null });
}

/** @param {unknown} a @param {unknown} b */
export const equal = (a, b) => JSON.stringify(a) === JSON.stringify(b);
/** @param {Item} a @param {Item} b */
export const isSame = (a, b) => a.name === b.name && a.output === b.output;
/** @param {number} milliseconds */
export const pause = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

const underWay = new Map();

/** @template T @param {string} name @param {Promise<T>} work */
export async function awaited(name, work) {
  underWay.set(name, (underWay.get(name) ?? 0) + 1);
  state.waiting.add(name);
  update();
  try {
    return await work;
  } catch (error) {
    return complain(error);
  } finally {
    underWay.set(name, underWay.get(name) - 1);
    if (!underWay.get(name)) state.waiting.delete(name);
    update();
  }
}

/**
 * Runs a job again whenever it is asked for, but never twice at once.
 * @param {string} name @param {() => Promise<void>} job
 */
function coalesced(name, job) {
  let wanted = false;
  const loop = async () => {
    while (wanted) {
      wanted = false;
      await job();
    }
  };
  return async () => {
    wanted = true;
    if (!state.waiting.has(name)) await awaited(name, loop());
  };
}

export const drawPicture = coalesced("picture", async () => {
  /** @type {Picture} */
  const picture = await call("picture", { path: state.view.path });
  const chosen = state.wire;
  update({ picture, wire: picture.wires.find(each => each.source && equal(each.target, chosen?.target)) ?? null });
});

const findEquations = coalesced("equations", async () => update({ equations: await call("equations") }));

const findError = coalesced("error", async () => {
  const run = state.outcome?.run;
  const times = run ? unpacked(run.columns[run.t]) : [0];
  update({ error: await call("error", { span: [times[0], times.at(-1)] }) });
});

/** Works out what the open tab shows. */
export function analyse() {
  if (state.tab === "equations") findEquations();
  if (state.tab === "error") findError();
}

let runs = 0;

export async function run() {
  const number = ++runs;
  const watch = setInterval(async () => {
    const { share } = await call("progress").catch(() => ({ share: null }));
    if (number === runs && state.waiting.has("run")) update({ progress: share });
  }, 400);
  /** @returns {Promise<Outcome>} */
  const request = async () => {
    const answer = await call("run", { plots: state.plots });
    if (answer.compiling) await pause(200);
    return answer.compiling && number === runs ? request() : answer;
  };
  const outcome = await awaited("run", request());
  clearInterval(watch);
  if (number !== runs || !outcome) return;
  update(outcome.stopped ? { stopped: true, progress: null } : { outcome, stopped: false, progress: null });
  if (!outcome.stopped) analyse();
}

/**
 * Brings the picture and the plots up to date, and resolves once the more urgent of them is.
 * @param {boolean} [onlyNumbers]
 */
export async function refresh(onlyNumbers = false) {
  const { revision } = state.view;
  if (onlyNumbers && (state.outcome?.seconds ?? 0) < QUICK_SECONDS) {
    await Promise.race([run(), pause(1000 * QUICK_SECONDS)]);
    // While a slider moves, the picture waits.
    awaited(
      "slider",
      pause(120).then(() => (revision === state.view.revision ? drawPicture() : undefined)),
    );
  } else {
    await drawPicture();
    if (revision === state.view.revision) run();
  }
}

/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/**
 * Sends a request that answers with a view. They go one at a time, in the order in which the user made them.
 * @param {() => Promise<View>} request
 * @param {boolean} [onlyNumbers]
 */
export function change(request, onlyNumbers = false) {
  const sent = queue.then(async () => {
    const before = state.view;
    const view = await request().catch(error => {
      // The request has stopped any run that was going on.
      if (error.status) pause(0).then(() => (state.stopped ? run() : undefined));
      throw error;
    });
    const moved = !equal(view.path, before.path) || (view.name !== before.name && view.revision !== before.revision);
    const exists = (/** @type {Item} */ item) =>
      (item.output ? view.outputs : view.nodes).some(each => each.name === item.name);
    const selection = view.made ?? (moved ? [] : state.selection.filter(exists));
    // The reason why a field was refused stays as long as its text does, so that a Save cannot hide it.
    const message = view.notice || (document.querySelector("[aria-invalid=true]") ? state.message : "");
    update({ view, selection, kept: [], message, offline: false, ...(view.made || moved ? { wire: null } : {}) });
    if (view.revision !== before.revision) return { refreshed: refresh(onlyNumbers) };
    return { refreshed: moved ? drawPicture() : undefined };
  });
  queue = sent.catch(() => {});
  return awaited(
    "change",
    sent.then(({ refreshed }) => refreshed).then(() => true),
  );
}
