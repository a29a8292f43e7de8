"""The Diagram: a description of blocks, wires and subsystems. It holds nothing of any run."""

from __future__ import annotations

import keyword
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from estiblocks.blocks.core.block import Block, formulas, resolved, with_own_arrays, with_values
from estiblocks.blocks.core.formula import CONSTANTS, FUNCTIONS, Formula, as_formula
from estiblocks.blocks.core.parameters import numbers
from estiblocks.blocks.errors import EstiblocksError, ParameterError, WiringError, suggest
from estiblocks.blocks.library.arithmetic import Gain, ManyInputs
from estiblocks.blocks.library.sources import Constant
from estiblocks.graphs.model.names import GREEK
from estiblocks.graphs.model.operators import gathered
from estiblocks.graphs.model.signal import Signal, signals_in
from estiblocks.graphs.model.variables import Borrowed, users_frame

# A wire's source within one diagram: a node's name and one of its outputs.
Source = tuple[str, str]
# What writes a diagram in another language. The runner, which lies above this package, enters its exporter here.
EXPORTERS: dict[str, Callable[..., list[Path]]] = {}
FACINGS = ("right", "left", "down", "up")


@dataclass(frozen=True)
class Input:
    """An input port of a diagram. A run feeds it; in a subsystem, the enclosing diagram does."""


@dataclass
class Node:
    """A block, subsystem or input port in a diagram, with the wires that feed it."""

    content: Block | Diagram | Input
    sources: dict[str, Source] = field(default_factory=dict)
    # For pictures: the text in the block, the name on its first output, and a (column, row) hint.
    label: str | None = None
    signal: str | None = None
    position: tuple[float, float] | None = None
    # Where the user made it, for messages.
    origin: str = ""
    # The outputs that NumPy has put in an array, each as one number.
    taken_for_scalars: set[str] = field(default_factory=set)
    # For a block whose name is a word: the symbol of the user's variable that holds its wire. Files do not keep it.
    variable: str | None = None
    # The way in which it points, if it is pinned at its position.
    facing: str | None = None

    @property
    def input_ports(self) -> tuple[str, ...]:
        if isinstance(self.content, Diagram):
            return self.content.inputs
        return () if isinstance(self.content, Input) else tuple(self.content.input_ports)

    @property
    def wired_ports(self) -> tuple[str, ...]:
        """The input ports without those companions that are left to follow another port's wire."""
        companions = self.content._companions() if isinstance(self.content, Block) else {}
        return tuple(port for port in self.input_ports if port in self.sources or port not in companions)

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("y",) if isinstance(self.content, Input) else tuple(self.content.outputs)


@dataclass(frozen=True)
class Excursion:
    """Nodes that start afresh at each output time, and run back over `lag` or ahead over `horizon`."""

    nodes: tuple[str, ...]
    lag: Any = None
    horizon: Any = None


class Diagram:
    """Blocks and the wires between them. A diagram that is added to another is a subsystem.

    A diagram is only a description, and holds nothing of any run. `diagram["x"]` is the signal of the block named x.

    Parameters
    ----------
    name : str
        The title of its pictures and plots.

    Attributes
    ----------
    inputs : tuple of str
        The names of its input ports, in order.
    outputs : dict
        For each output, the name of the block and of the port that it comes from.
    parameters : dict
        The default of each named parameter.
    nodes : dict
        Its blocks, subsystems and inputs by name.

    Examples
    --------
    >>> lag = eb.Diagram("First-order lag")
    >>> x = lag.add("x", eb.Integrator())
    >>> _ = x.connect((lag.input("u") - x) / lag.parameter("tau", 0.5))
    >>> lag.output("y", x)
    >>> eb.run(lag, until=1, every=0.5, inputs={"u": 1.0})["y"].round(4)
    array([0.    , 0.6321, 0.8647])
    """

    # The file that it was loaded from, whose comments and layout `save` keeps.
    _file: Any = None

    def __init__(self, name: str = "diagram") -> None:
        self.name = name
        self.nodes: dict[str, Node] = {}
        self.outputs: dict[str, Source] = {}
        self.output_labels: dict[str, str] = {}
        self.output_positions: dict[str, tuple[float, float]] = {}
        self.parameters: dict[str, Any] = {}
        self.excursions: list[Excursion] = []
        self._unnamed: Counter[str] = Counter()
        self._borrowed = Borrowed()

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name, node in self.nodes.items() if isinstance(node.content, Input))

    def input(self, name: str, *, label: str | None = None, position: Any = None) -> Signal:
        """Add an input port, which a run or an enclosing diagram feeds.

        Parameters
        ----------
        name : str
            The port's name.
        label : str or Math, optional
            Its text in pictures.
        position : (float, float), optional
            A column and a row, as a hint for pictures.

        Returns
        -------
        Signal
            The input. Its shape is that of whatever feeds it.
        """
        return self._insert(name, Node(Input(), label=label, position=as_position(name, position)))

    def add(
        self,
        name: str,
        block: Block | Diagram,
        *sources: Any,
        label: str | None = None,
        signal: str | None = None,
        position: Any = None,
    ) -> Signal:
        """Add a block or a subsystem.

        Parameters
        ----------
        name : str
            A name that is new in this diagram. Pictures leave out one that starts with _.
        block : Block or Diagram
            What to add.
        *sources : Signal, float or array
            What feeds its input ports, in order. A number or an array becomes a Constant. Ports that are left out, or
            given None, can be fed later by `Signal.connect`.
        label : str or Math, optional
            The text inside the block in pictures.
        signal : str or Math, optional
            The text on the wire of its first output.
        position : (float, float), optional
            A column and a row, as a hint for pictures.

        Returns
        -------
        Signal
            Its first output.
        """
        if isinstance(block, ManyInputs) and sources and block.count == ManyInputs.count:
            block = with_values(block, {"count": len(sources)})
        node = new_node(name, block)
        node.label, node.signal, node.position = label, signal, as_position(name, position)
        handle = self._insert(name, node)
        if isinstance(signal, str):
            self._borrowed.reserve(signal)
        try:
            return handle.connect(*sources)
        except EstiblocksError:
            del self.nodes[name]
            raise

    def output(self, name: str, signal: Any, *, label: str | None = None) -> None:
        """Make a signal an output, which a run records and an enclosing diagram can use.

        Parameters
        ----------
        name : str
            A name that no other output has.
        signal : Signal, float or array
            What to put out.
        label : str or Math, optional
            Its text in pictures.
        """
        if not isinstance(name, str) or not name or name in self.outputs:
            raise WiringError(
                f"{self.name!r} cannot take the output name {name!r}. Give a new, non-empty one."
            )
        self.outputs[name] = self._source(signal)
        self._borrowed.reserve(name, self.outputs[name][0])
        if label is not None:
            self.output_labels[name] = label

    def parameter(self, name: str, default: Any) -> Any:
        """Declare a named parameter, which a run can set.

        Parameters
        ----------
        name : str
            Letters, digits and _.
        default : float, array or str
            A value, or a formula of other named parameters.

        Returns
        -------
        Formula
            Stands for the parameter in any block's parameter, and in arithmetic with signals.
        """
        usable = isinstance(name, str) and name.isidentifier()
        if usable and (keyword.iskeyword(name) or name in CONSTANTS or name in FUNCTIONS):
            cause = "a Python keyword" if keyword.iskeyword(name) else "a constant or a function in formulas"
            shown = f", which is shown as {GREEK[name]}" if name in GREEK else ""
            raise ParameterError(f"{name!r} cannot name a parameter: it is {cause}. Write '{name}_'{shown}.")
        if not usable or name in self.parameters:
            raise ParameterError(
                f"{name!r} cannot name a parameter. Give a new name of letters, digits and _."
            )
        self.parameters[name] = as_formula(default) or numbers(name, default)
        self._borrowed.reserve(name)
        return Formula(name)

    def excursion(self, *members: Signal | str, lag: Any = None, horizon: Any = None) -> None:
        """Start some blocks afresh for each row's time t, and take their outputs after a span.

        This is how fixed-lag smoothers and predictors are built. Give either `lag` or `horizon`.

        Parameters
        ----------
        *members : Signal or str
            The blocks, by their signals or their names.
        lag : float or str, optional
            They run in reverse from t + lag, or the run's end, back to t.
        horizon : float or str, optional
            They run forward from t to t + horizon, while the signals that enter them keep their values at t.
        """
        if (lag is None) == (horizon is None) or not members:
            raise ParameterError("An excursion needs its blocks, and either a lag or a horizon.")
        names = tuple(self._source(self[each] if isinstance(each, str) else each)[0] for each in members)
        self.excursions.append(Excursion(names, lag, horizon))

    def remove(self, *names: str, output: bool = False) -> None:
        """Take out blocks, inputs or outputs. The inputs that a block fed come loose, and its outputs go with it.

        Parameters
        ----------
        *names : str
            What to take out.
        output : bool
            Whether a name that both a block and an output have means the output.
        """
        _conveniences().editing.remove(self, names, output)

    def rename(self, old: str, new: str, *, output: bool = False) -> None:
        """Give a block, an input or an output another name. Its wires stay. A random block then draws other noise.

        Parameters
        ----------
        old, new : str
            The name that it has, and the one that it gets.
        output : bool
            As for `remove`.
        """
        _conveniences().editing.rename(self, old, new, output)

    def replace(self, name: str, block: Block | Diagram) -> Signal:
        """Put another block in a block's or an input's place. Wires stay with ports of the same name, or else in order.

        Parameters
        ----------
        name : str
            The block to replace.
        block : Block or Diagram
            The new one. Wires for which it has no port are dropped.

        Returns
        -------
        Signal
            Its first output.
        """
        _conveniences().editing.replace(self, name, block)
        return self[name]

    def rewire(self, name: str, source: Any, port: str | None = None, *, output: bool = False) -> None:
        """Feed a block's input port, or an output, from another signal.

        Parameters
        ----------
        name : str
            The block or the output.
        source : Signal, str, float, array or None
            The new signal, or the name of its block. None leaves the port loose.
        port : str, optional
            The input port, if the block has several.
        output : bool
            As for `remove`.
        """
        _conveniences().editing.rewire(self, name, source, port, output)

    def pin(self, name: str, position: Any, facing: str = "right", *, output: bool = False) -> None:
        """Fix the place of a block, an input or an output in pictures. With all blocks pinned, only wires are laid out.

        Parameters
        ----------
        name : str
            What to pin.
        position : (float, float) or None
            A column and a row, of which only the order counts. None leaves the place to the layout again.
        facing : {"right", "left", "down", "up"}
            The way in which a block points. Only a Gain or a UnitDelay can point down or up.
        output : bool
            As for `remove`.
        """
        _conveniences().editing.pin(self, name, position, facing, output)

    def check(self) -> list[Any]:
        """Find all the mistakes at once, without running: loose inputs, parameters, shapes, loops and clocks.

        Shapes, loops and clocks are checked only in the blocks that depend on no other mistake.

        Returns
        -------
        list
            Empty if there are none. Each has the `message` that a run would give, and in `blocks` the paths of the
            blocks at fault, as tuples of names.
        """
        problems: list[Any] = _conveniences().check(self)
        return problems

    def __getitem__(self, name: str) -> Signal:
        if name not in self.nodes:
            raise WiringError(f"{self.name!r} has no block {name!r}. {suggest(name, self.nodes)}")
        return Signal(self, name, next(iter(self.nodes[name].output_ports), ""))

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {len(self.nodes)} nodes, outputs {list(self.outputs)}>"

    def to_networkx(self, expand: bool = False) -> Any:
        """Give the wiring to networkx.

        Parameters
        ----------
        expand : bool
            Whether to open subsystems. Nodes are then tuples of names.

        Returns
        -------
        networkx.MultiDiGraph
            Nodes carry `block`, and edges `source_port` and `target_port`.
        """
        return _conveniences().to_networkx(self, expand)

    def to_pydot(self) -> Any:
        """Give the wiring to Graphviz, as a `pydot.Dot` with its subsystems closed."""
        return _conveniences().to_pydot(self)

    def draw(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write the schematic.

        Parameters
        ----------
        path : str or path
            A file whose name ends in .svg, .png, .pdf, .tex (TikZ) or .dot.
        **options
            `expand` opens subsystems: True for all, or a number of levels. `order=True` numbers the blocks in the
            order of execution. `highlight` is a list of blocks, such as a LoopError's `cycle`. `names=False` leaves
            out the blocks' names. `parameters` are those of a run. `theme` is "light", "dark" or "black-and-white".
            `simplify=False` shows every block and wire as it was added. `width`, such as "8.5cm", is the size on
            paper, with the text kept at 10 points.
        """
        _conveniences().draw(self, path, **options)

    def explain(self, **options: Any) -> Any:
        """Work out the diagram's passes, equations, order, clocks, states and loops, without running it.

        Parameters
        ----------
        **options
            `parameters`, as for `run`, and `inputs`, a source block for any input. An input that is not fed is taken
            as continuous if it can be, and else as a record.

        Returns
        -------
        Explanation
            Prints as text, and shows typeset in a notebook.
        """
        return _conveniences().explain(self, **options)

    def _repr_svg_(self) -> str | None:
        svg: str | None = _conveniences().notebook_svg(self)
        return svg

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a diagram file, which `load` and every command can read. A Python function cannot be saved.

        A diagram that was loaded keeps its file's comments and layout, and only what has changed is written anew.

        Parameters
        ----------
        path : str or path
            The file to write. It appears whole or not at all.
        """
        _conveniences().save(self, path)

    def export(
        self,
        folder: str | os.PathLike[str],
        name: str | None = None,
        *,
        float32: bool = False,
        step: float | None = None,
        parameters: Mapping[str, Any] | None = None,
        shapes: Mapping[str, int | tuple[int, ...]] | None = None,
        seed: int = 0,
    ) -> list[Path]:
        """Write the diagram as C99 that needs no heap and no library but libm: NAME.h, NAME.c and an example main.c.

        The diagram must be able to run live. docs/export.md describes the code.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if need be. Only files of an earlier export are replaced.
        name : str, optional
            The files' name, and the prefix of the types and functions. By default it follows from the diagram's.
        float32 : bool
            Whether to compute in single precision.
        step : float, optional
            RK4's step for continuous blocks. Without it, the step is chosen by its error.
        parameters : dict, optional
            Overrides of named parameters or of blocks' own, as for `run`.
        shapes : dict, optional
            The shape of an input's samples, by its name. By default the smallest that fits, except that an input
            which is added to a vector is one too.
        seed : int
            Picks the noise, as for `run`.

        Returns
        -------
        list of Path
            The header, the source file and the example program.
        """
        return EXPORTERS["c"](self, folder, name, float32, step, parameters, shapes, seed)

    def _insert(self, name: str, node: Node) -> Signal:
        if not isinstance(name, str) or not name:
            raise WiringError(f"{name!r} cannot name a block. Give the name first, as non-empty text.")
        if name in self.nodes:
            raise WiringError(f"{self.name!r} already has a block {name!r}. Give this one another name.")
        self.nodes[name] = node
        self._borrowed.reserve(name)
        return self[name]

    def _add_unnamed(self, block: Block, sources: Sequence[Any]) -> Signal:
        """Add a block that an operator asked for. Its made-up name starts with _, so pictures leave the name out."""
        kind, signals = type(block).__name__.lower(), [self._as_signal(source) for source in sources]
        while True:
            self._unnamed[kind] += 1
            if (name := f"_{kind}{self._unnamed[kind]}") not in self.nodes:
                break
        signal = self.add(name, with_own_arrays(block), *signals)
        if isinstance(block, Gain | Constant):
            self._borrowed.name_array(
                block.gain if isinstance(block, Gain) else block.value, self.nodes[name]
            )
        return signal

    def _name_wire(self, signal: Signal, name: str) -> None:
        node = self.nodes[signal.block]
        if not isinstance(name, str):
            raise WiringError(f'{name!r} cannot name a wire. Give text, such as "e", or a Math.')
        if isinstance(node.content, Input) or signal.port != node.output_ports[0]:
            raise WiringError(
                f"{signal!r} is shown by its port's name. Only a block's first output can be named; "
                "an input takes label=."
            )
        self._borrowed.reserve(name)
        node.signal = name

    def _as_signal(self, value: Any) -> Signal:
        if isinstance(value, Block | Diagram | str):
            raise WiringError(f"{value!r} is not a signal. Wire what add() returns, or diagram[name].")
        if isinstance(value, Signal):
            return value
        if signals_in(value):
            return self._add_unnamed(*gathered(value))
        return self._add_unnamed(with_values(Constant(0.0), {"value": value}), [])

    def _source(self, value: Any) -> Source:
        signal = self._as_signal(value)
        if signal.diagram is not self:
            raise WiringError(
                f"{signal.block!r} belongs to {signal.diagram.name!r}, not to {self.name!r}"
                f"{', another diagram of that name' if signal.diagram.name == self.name else ''}. "
                "Pass it through an input or an output of the subsystem."
            )
        node = self.nodes[signal.block]
        # A variable that holds a block of several outputs stands for the block, not for a wire.
        if not isinstance(node.content, Input) and len(node.output_ports) == 1:
            self._borrowed.name_wire(signal, node)
        return signal.block, signal.port

    def _connect(self, name: str, sources: Sequence[Any], by_port: dict[str, Any]) -> None:
        node = self.nodes[name]
        ports = node.input_ports
        if len(sources) > len(ports):
            raise WiringError(
                f"Block {name!r} is given {len(sources)} signal(s) but has {len(ports)} input(s) {list(ports)}. "
                "Give one for each input; a Sum joins several."
            )
        for port, value in [*zip(ports, sources, strict=False), *by_port.items()]:
            if port not in by_port and value is None:
                continue
            if port not in ports:
                raise WiringError(f"Block {name!r} has no input {port!r}. {suggest(port, ports)}")
            if port in node.sources:
                raise WiringError(
                    f"Input {port!r} of block {name!r} is already fed by {node.sources[port][0]!r}. "
                    "An input takes one wire; a Sum joins several."
                )
            node.sources[port] = self._source(value)


def _conveniences() -> Any:
    """Drawing, explaining and saving are built on this module, so they can only be imported once it is."""
    from estiblocks.graphs import conveniences

    return conveniences


def new_node(name: str, block: Block | Diagram) -> Node:
    """A node without wires, whose block has been checked as far as it can be."""
    if not isinstance(block, Block | Diagram):
        remedy = "Add () to make one." if isinstance(block, type) else "Wrap a function in Function(…)."
        raise WiringError(f"{name!r} is {block!r}, not a block or a diagram. {remedy}")
    node = Node(block, origin=_caller())
    if isinstance(block, Block):
        with naming_block((name,), block, node.origin):
            # Formulas are checked once the run's parameters are known.
            node.content = with_values(block, {"wired": _names(block.wired)})
            if not formulas(block) and not block._named_in_functions():
                node.content = resolved(block, {})
    return node


def loose_input(path: Sequence[str], node: Node, port: str) -> WiringError:
    return WiringError(
        f"{title(path, node.content, node.origin)}: input {port!r} is not connected. "
        "Connect a signal to it, or a Constant if it should be fixed."
    )


def title(path: Sequence[str], block: object, origin: str) -> str:
    """How a message names a block."""
    return f"Block {'.'.join(path)!r} ({type(block).__name__}{', ' if origin else ''}{origin})"


@contextmanager
def naming_block(path: Sequence[str], block: object, origin: str) -> Iterator[None]:
    """Put the block's name in front of any error that is raised inside."""
    try:
        yield
    except EstiblocksError as error:
        error.args = (f"{title(path, block, origin)}: {error}",)
        raise


def _names(wired: Any) -> Any:
    return tuple(wired) if isinstance(wired, list | tuple) else (wired,)


def as_position(name: str, position: Any) -> tuple[float, float] | None:
    if position is None:
        return None
    pair = numbers(f"The position of {name!r}", position)
    if getattr(pair, "shape", ()) != (2,) or not abs(pair).max() < 1e6:
        raise ParameterError(f"The position of {name!r} is {position!r}. Give a column and a row.")
    return float(pair[0]), float(pair[1])


def _caller() -> str:
    """The user's line that is adding a block, or nothing if the package's own code is."""
    frame = users_frame()
    return "" if frame is None else f"{os.path.basename(frame.f_code.co_filename)} line {frame.f_lineno}"


def require_diagram(given: object) -> None:
    if not isinstance(given, Diagram):
        raise ParameterError(
            f"{given!r:.60} is not a Diagram. Build one, or get one from load(), topology() or kalman_filter(model)."
        )
