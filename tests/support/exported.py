"""Builds and runs exported C, and compares it with the runner."""

import csv
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import estiblocks as eb

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion", "-Wshadow"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def compiler(*names):
    return next(filter(shutil.which, names), None) or pytest.skip(f"{names[0]} is not installed")


def build(folder, *flags, cc=None):
    sources = sorted(str(each) for each in folder.glob("*.c"))
    command = [
        cc or compiler("gcc", "clang"),
        *STRICT,
        *flags,
        *sources,
        "-lm",
        "-o",
        str(folder / "program"),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[:3000]
    return folder / "program"


def as_csv(diagram, records, times=()):
    """A line for each distinct stamp, and one more for each repeat. An input without a sample there has empty cells."""
    tables = [pd.DataFrame(index=pd.MultiIndex.from_arrays([np.asarray(times, float), [0] * len(times)]))]
    for name in diagram.inputs:
        t, values = (np.asarray(each, float) for each in records[name])
        index = pd.MultiIndex.from_arrays([t, np.arange(len(t)) - np.searchsorted(t, t)])
        tables.append(pd.DataFrame(values.reshape(len(t), -1), index).map(lambda x: repr(float(x))))
    return pd.concat(tables, axis=1).sort_index().droplevel(1).to_csv(index_label="t")


def feed(program, text):
    return subprocess.run([program], input=text, capture_output=True, encoding="utf-8", timeout=100)


def table(text):
    names, *rows = csv.reader(io.StringIO(text))
    return pd.DataFrame(np.array(rows, float), columns=names)


def output(program, text):
    done = feed(program, text)
    assert done.returncode == 0, done.stderr[:3000]
    return table(done.stdout)


def difference(found, result):
    """The largest difference in a signal, over its largest size. NaN and infinity must be in the same places."""
    assert [name.removeprefix("'") for name in found.columns] == ["t", *result.columns()]
    assert found.to_numpy()[:, 0] == pytest.approx(result.t, rel=0, abs=1e-9)
    worst, at = 0.0, 1
    for name in result:
        expected = result[name].reshape(len(result.t), -1)
        values, finite = found.to_numpy()[:, at : at + expected.shape[1]], np.isfinite(expected)
        np.testing.assert_array_equal(np.where(finite, 0, values), np.where(finite, 0, expected), name)
        size = abs(expected[finite]).max(initial=0) or 1.0
        worst = np.maximum(worst, abs(values[finite] - expected[finite]).max(initial=0) / size)
        at += expected.shape[1]
    return worst


def reference(diagram, records, times=(), shapes=None, **options):
    rows = {"at": times, "start": times[0]} if len(times) else {}
    return eb.run(diagram, inputs=records, check_step=False, **rows, **options)


def mismatch(diagram, folder, records, times=(), *, float32=False, engine="native", **options):
    """How far the exported program is from the runner. `times` gives the rows of a diagram without inputs."""
    diagram.export(folder, "model", float32=float32, **options)
    found = output(build(folder), as_csv(diagram, records, times))
    return difference(found, reference(diagram, records, times, engine=engine, **options))
