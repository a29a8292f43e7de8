"""Every lesson, and every example and link in the manual."""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from urllib.parse import unquote

import pytest
from course import LESSONS, finished, headless

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("README.md")), *ROOT.glob("CONTRIBUTING.md"), *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())

FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
# Setting up, and the two long commands, which CI runs by themselves.
ELSEWHERE = re.compile(r"(make|pip|git|cd|source|\.|python3? -m venv|estiblocks (demo|reproduce))( |$)")


class Example(NamedTuple):
    language: str
    text: str
    line: int
    line_before: str


def examples(text):
    for fence in FENCE.finditer(text):
        before = text[: fence.start()]
        body = re.sub(f"(?m)^{fence[1]}", "", fence[3])
        yield Example(fence[2], body, before.count("\n") + 1, before.rstrip().rpartition("\n")[2])


def file_name(example):
    """A TOML file is named by a comment on its first line, and a CSV file by the line before it."""
    if example.language == "toml":
        return re.findall(r"\A# *([\w.-]+\.toml)\b", example.text)
    return re.findall(r"[\w.-]+\.csv\b", example.line_before)[-1:] if example.language == "csv" else []


def run_commands(text, cli):
    for line in text.replace("\\\n", " ").splitlines():
        for command in line.split(" && "):
            words = shlex.split(command, comments=True)
            words[:1] = [Path(program).name or program for program in words[:1]]
            if not words or ELSEWHERE.match(" ".join(words)):
                continue
            assert words[0] == "estiblocks", f"Nothing checks this line: {line}"
            redirected = words[-2:-1] == [">"]
            done = cli(*words[1 : -2 if redirected else None])
            assert done.returncode == 0, f"{line}\n{done.stderr}"
            if redirected:
                Path(words[-1]).write_text(done.stdout, encoding="utf-8")


def run_page(page, cli, monkeypatch):
    # A real module, because dataclasses and pickle look a class's module up.
    module = ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    with headless():
        for example in examples(page.read_text(encoding="utf-8")):
            for name in file_name(example):
                Path(name).write_text(example.text, encoding="utf-8")
            if example.language == "python":
                # The blank lines make a traceback point into the page.
                exec(compile("\n" * example.line + example.text, page, "exec"), vars(module))
            elif example.language in ("sh", "bash", "shell"):
                run_commands(example.text, cli)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", FENCE.sub("", page.read_text(encoding="utf-8")))
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {slug + f"-{slugs[:k].count(slug)}" * (slug in slugs[:k]) for k, slug in enumerate(slugs)}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r'(?:\]\(|\b(?:src|href)="|^\[[^\]]+\]: +)([^\s)"]+)', prose, re.MULTILINE):
        if not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                yield link


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_runs_and_leaves_its_pictures(name):
    lesson = finished(name)
    promised = {f"pictures/{file}" for file in re.findall(r'pictures / "(.+?)"', LESSONS[name])}
    assert set(lesson.saved) == promised
    assert min(lesson.saved.values()) > 5000
    assert "saves its pictures in" in lesson.printed


@each_page
def test_a_pages_examples_run(page, cli, monkeypatch):
    run_page(page, cli, monkeypatch)


@each_page
def test_a_pages_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


WORKING_PAGE = """
```toml
# one.toml
format = 1
blocks.gain = {type = "Constant", value = 3}
outputs.y = "gain"
```
Save this as `data.csv`:

```csv
t,y
```
```sh
make test
estiblocks run one.toml --until 1 \\
    --every 1 > out.csv  # two rows
```
```python
rows = open("out.csv").read().split()
```
```python
open("seen", "w").write(rows[-1] + " " + open("data.csv").read())
```
"""


def test_a_pages_files_commands_and_code_share_a_folder(cli, monkeypatch):
    Path("page.md").write_text(WORKING_PAGE)
    run_page(Path("page.md"), cli, monkeypatch)
    last_row, data = Path("seen").read_text().split()
    assert ([float(cell) for cell in last_row.split(",")], data) == ([1, 3], "t,y")


@pytest.mark.parametrize(
    "example", ["python\nassert False", "sh\nestiblocks run nothing.toml", "sh\nmake && unheard-of"]
)
def test_a_faulty_example_is_noticed(example, cli, monkeypatch):
    Path("page.md").write_text(f"```{example}\n```\n")
    with pytest.raises(AssertionError):
        run_page(Path("page.md"), cli, monkeypatch)


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '# A `b`, c\n[ok](page.md#a-b-c) [ok](https://x.org) ![](no.png) [x](#no) <img src="no.svg">'
    )
    assert list(broken_links(page)) == ["no.png", "#no", "no.svg"]
