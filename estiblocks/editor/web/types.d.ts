// What the server sends. The page keeps no model of a diagram: these only describe what to show.

type Point = [number, number];
/** A block's name and one of its output ports. */
type Source = [string, string];
/** An output's name, or a block's path and then its port. */
type Signal = string[];
type Item = { name: string; output: boolean };
type Target = Item & { port?: string };

type FormField = {
  name: string;
  kind: "flag" | "number" | "text";
  text: string;
  about: string;
  choices: string[];
  hint: string;
  rare: boolean;
};
type Parameter = { name: string; path: string[]; text: string; value: string; fault: string };
type Feed = {
  kind: string;
  formula: string;
  period?: string;
  model?: string;
  file?: string;
  columns?: string;
  flags?: string;
};

type DiagramNode = {
  name: string;
  type: string;
  about: string;
  fields: FormField[];
  parameters: Parameter[];
  inputs: { port: string; source: Source | null; optional: boolean }[];
  outputs: string[];
  label: string;
  signal: string;
  direction: string | null;
  span: { kind: string; text: string };
  undeclared: string[];
};

type View = {
  revision: number;
  name: string;
  file: string | null;
  changed: boolean;
  recovered: boolean;
  canUndo: boolean;
  canRedo: boolean;
  draftProblem: string;
  path: string[];
  title: string;
  trail: string[];
  parameters: Parameter[];
  nodes: DiagramNode[];
  outputs: { name: string; source: Source; label: string }[];
  feeds: Record<string, Feed>;
  /** The names of the top level's signals. */
  signals: string[];
  settings: Record<string, string>;
  made?: Item[] | null;
  notice?: string;
};

type Outlet = { port: string; at: Point; used: boolean; spare: boolean };
/** `loose` is the port of the block `name` for which this box is the free end. */
type Box = Item & {
  loose: string | null;
  bounds: [number, number, number, number];
  cell: Point | null;
  outlets: Outlet[];
};
type Wire = { source: Source | null; target: Target; points: Point[] };
type Picture = {
  revision: number;
  path: string[];
  svg: string;
  width: number;
  height: number;
  boxes: Box[];
  wires: Wire[];
};

type Run = {
  t: number;
  rows: number;
  stride: number;
  columns: [string, number, number][];
  signals: { path: Signal; entries: string[]; held: boolean; columns: number[][] }[];
  plots: Signal[][];
};
type Problem = { message: string; blocks: string[][]; warning: boolean };
type Outcome = {
  revision: number;
  run: Run | null;
  problems: Problem[];
  seconds: number;
  stopped?: boolean;
  compiling?: boolean;
};
type Finding = { html?: string; run?: Run; note?: string };

type Catalogue = {
  palette: { family: string; type: string; about: string }[];
  topologies: { name: string; about: string }[];
  files: string[];
  unsaved: string[];
};

/** An event of a form's control. */
type Typed = Event & { currentTarget: HTMLInputElement };
