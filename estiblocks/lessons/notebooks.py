"""The lessons' scripts, and the notebooks made from them."""

import json
import re
from importlib.resources import files
from typing import Any

_CELL_MARK = re.compile(r"^# %%( \[markdown\])?\n", re.MULTILINE)


def scripts() -> dict[str, str]:
    """Each lesson's name and source, in the course's order."""
    found = {each.name: each for each in files("estiblocks.lessons").iterdir()}
    names = sorted(name for name in found if re.fullmatch(r"lesson\d\d\w+\.py", name))
    return {name.removesuffix(".py"): found[name].read_text(encoding="utf-8") for name in names}


def notebook(script: str) -> str:
    """A script in the percent format as the text of an .ipynb file, with no outputs."""
    _, *pieces = _CELL_MARK.split(script)
    cells = []
    for number, (is_markdown, body) in enumerate(zip(pieces[::2], pieces[1::2], strict=True)):
        cell: dict[str, Any] = {"cell_type": "markdown", "id": f"cell-{number}", "metadata": {}}
        if is_markdown:
            body = re.sub(r"(?m)^# ?", "", body)
        else:
            cell |= {"cell_type": "code", "execution_count": None, "outputs": []}
        cells.append(cell | {"source": body.strip().splitlines(keepends=True)})
    metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    whole = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"
