"""The members of the exported structs, which stand in for the flat memory of a run."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from estiblocks.blocks.core.keys import Port
from estiblocks.blocks.symbolic.expression import Expr, Shape
from estiblocks.graphs.analysis.analyse import Analysis
from estiblocks.runner.compiler.c.lowering import stored
from estiblocks.runner.compiler.c.text import Identifiers, comment


@dataclass
class Member:
    name: str
    shape: Shape
    size: int
    remark: str
    kind: str
    # How the functions of the source file read it.
    text: str

    @property
    def leaf(self) -> Expr:
        return stored(self.text, self.shape)

    @property
    def pointer(self) -> str:
        return self.text if self.shape else f"&{self.text}"

    @property
    def declaration(self) -> str:
        rows = f"{'×'.join(map(str, self.shape))}, row by row" * (len(self.shape) > 1)
        remark = comment("; ".join(filter(None, [self.remark, rows])))
        return f"{self.name}{f'[{self.size}]' * bool(self.shape)};{f' /* {remark} */' * bool(remark)}"


class Struct:
    """`access` is the text before a member's name, such as "state->blocks.". No member gets a `taken` name."""

    def __init__(self, access: str, taken: Iterable[str]) -> None:
        self.access, self.names = access, Identifiers(taken)
        self.members: dict[Hashable, Member] = {}

    def member(self, key: Hashable, text: str, like: Expr, remark: str = "", kind: str = "real") -> Member:
        """The member for a key, which is added on first request, with the shape of `like`."""
        if key not in self.members:
            name = self.names.new(text)
            remark = remark or text * (name != text)
            self.members[key] = Member(name, like.shape, like.size, remark, kind, self.access + name)
        return self.members[key]


def signal_name(analysis: Analysis, port: Port) -> str:
    """A block's name, and the name of its output unless that is the first."""
    path, k = port
    return ".".join([*path, *analysis.flat.parts[path].block.outputs[k : k + bool(k)]])
