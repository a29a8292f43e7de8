"""The routines of blocks/symbolic/triangular.py for small matrices, written out without loops or branches."""

from estiblocks.blocks.symbolic.triangular import TINY
from estiblocks.runner.compiler.llvm.assembly import Assembly


class _Sparse:
    """Arithmetic that leaves out the terms with a literal zero, of which triangular matrices have many."""

    def __init__(self, code: Assembly) -> None:
        self.op, self.zero, self.one = code.scalar, code.number(0.0), code.number(1.0)

    def times(self, a: str, b: str) -> str:
        return self.zero if self.zero in (a, b) else b if a == self.one else self.op("multiply", a, b)

    def plus(self, a: str, b: str) -> str:
        return a if b == self.zero else b if a == self.zero else self.op("add", a, b)

    def minus(self, a: str, b: str) -> str:
        return a if b == self.zero else self.op("subtract", a, b)


def unrolled_rotations(code: Assembly, entries: list[str], floors: list[str], width: int) -> list[str]:
    """`triangularise` for rows of finite weight, without removing rounding error."""
    sparse = _Sparse(code)
    op, zero, times = sparse.op, sparse.zero, sparse.times
    rows = [entries[k : k + width] for k in range(0, len(entries), width)]
    for k, (top, floor) in enumerate(zip(rows, floors, strict=False)):
        lower = [row for row in rows[len(floors) :] if row[k] != zero]
        least = code.number(TINY)
        if floor != zero:
            below = zero
            for row in lower:
                below = sparse.plus(below, op("fabs", row[k]))
            is_dropped = times(op("equal", top[k], zero), op("less_equal", below, floor))
            least = op("where", is_dropped, code.number(float("inf")), least)
        squares = times(top[k], top[k])
        for row in lower:
            b = op("where", op("less_equal", op("fabs", row[k]), least), zero, row[k])
            squares = sparse.plus(squares, times(b, b))
            length = op("sqrt", squares)
            is_idle, scale = op("equal", b, zero), op("divide", sparse.one, length)
            cosine = op("where", is_idle, sparse.one, times(top[k], scale))
            sine = op("where", is_idle, zero, times(b, scale))
            top[k], row[k] = op("where", is_idle, top[k], length), zero
            for j in range(k + 1, width):
                top[j], row[j] = (
                    sparse.plus(times(cosine, top[j]), times(sine, row[j])),
                    sparse.minus(times(cosine, row[j]), times(sine, top[j])),
                )
    return [entry for row in rows for entry in row]


def unrolled_inverse(code: Assembly, entries: list[str], size: int) -> list[str]:
    """`lower_inverse`."""
    sparse, rows = _Sparse(code), list[list[str]]()
    for i in range(size):
        row = [sparse.one if j == i else sparse.zero for j in range(size)]
        for k, earlier in enumerate(rows):
            row = [
                sparse.minus(a, sparse.times(entries[i * size + k], b))
                for a, b in zip(row, earlier, strict=True)
            ]
        pivot = entries[i * size + i]
        scale = code.scalar("divide", sparse.one, code.scalar("where", pivot, pivot, sparse.one))
        rows.append([sparse.times(each, scale) for each in row])
    return [entry for row in rows for entry in row]
