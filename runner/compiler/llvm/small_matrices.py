"""Matrix products and solutions that are too small for a library call, written out as assembly."""

from functools import reduce
from itertools import product

from estiblocks.runner.compiler.llvm.assembly import Assembly

# The rows of a product, the length of its sums, and its columns.
Sizes = tuple[int, int, int]


def unrolled_product(code: Assembly, a: list[str], b: list[str], sizes: Sizes) -> list[str]:
    rows, inner, columns = sizes

    def entry(i: int, j: int) -> str:
        terms = [code.scalar("multiply", a[i * inner + k], b[k * columns + j]) for k in range(inner)]
        return reduce(lambda total, term: code.scalar("add", total, term), terms)

    return [entry(i, j) for i, j in product(range(rows), range(columns))]


def looped_product(code: Assembly, left: str, right: str, result: str, sizes: Sizes) -> None:
    rows, inner, columns = sizes
    with code.loop(rows) as i, code.loop(columns) as j:
        code.store(code.number(0.0), "%sum")
        with code.loop(inner) as k:
            a, b = (
                code.load(left, code.flat_index(i, inner, k)),
                code.load(right, code.flat_index(k, columns, j)),
            )
            code.store(code.scalar("add", code.load("%sum"), code.scalar("multiply", a, b)), "%sum")
        code.store(code.load("%sum"), result, code.flat_index(i, columns, j))


def unrolled_solution(code: Assembly, a: list[str], b: list[str], size: int) -> list[str]:
    """Gaussian elimination with partial pivoting, and no branch."""
    scalar, width = code.scalar, len(b) // size
    rows = [a[i * size : (i + 1) * size] + b[i * width : (i + 1) * width] for i in range(size)]

    def eliminate(row: list[str], k: int, first: int) -> None:
        for j in range(first, size + width):
            row[j] = scalar("subtract", row[j], scalar("multiply", row[k], rows[k][j]))

    for k, pivot_row in enumerate(rows):
        for row in rows[k + 1 :]:
            larger = scalar("less", scalar("fabs", pivot_row[k]), scalar("fabs", row[k]))
            for j in range(k, size + width):
                kept, other = pivot_row[j], row[j]
                pivot_row[j], row[j] = (
                    scalar("where", larger, other, kept),
                    scalar("where", larger, kept, other),
                )
        # A singular matrix gives NaN throughout, as it does in the larger sizes.
        pivot = scalar("where", pivot_row[k], pivot_row[k], code.number(float("nan")))
        pivot_row[k + 1 :] = [scalar("divide", entry, pivot) for entry in pivot_row[k + 1 :]]
        for row in rows[k + 1 :]:
            eliminate(row, k, k + 1)
    for k in reversed(range(size)):
        for row in rows[:k]:
            eliminate(row, k, size)
    return [entry for row in rows for entry in row[size:]]
