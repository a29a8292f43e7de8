import numpy as np
import pytest
from building import chain

import estiblocks as eb
from estiblocks.graphs.topologies import wiener, wrong_model
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES

# Format 1 as users write it. It must load unchanged in every later release.
FORMAT_1 = """
format = 1
name = "Lag"

[parameters]
rate = 2

[blocks.u]
type = "Input"

[blocks.lag]
type = "Subsystem"
inputs = ["u"]
label = {math = '\\frac{k}{s+k}'}
position = [1, 0]
parameters = {k = "rate / 2"}
outputs = {x = "x", slope = "scaled"}
blocks.in = {type = "Input"}
blocks.error = {type = "Sum", signs = "+-", inputs = ["in", "x"]}
blocks.scaled = {type = "Product", inputs = ["error", "k", "one"]}
blocks.k = {type = "Constant", value = "k"}
blocks.one = {type = "Step", time = 0}
blocks.x = {type = "Integrator", initial = 0.0, inputs = ["scaled"]}

[blocks.rise]
type = "Integrator"
direction = "reverse"
inputs = ["lag.slope"]

[[excursions]]
blocks = ["rise"]
lag = 1

[outputs]
x = "lag"
rise = ["rise", "y"]
"""


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "d.toml").write_bytes(text.encode(encoding))
    return tmp_path / "d.toml"


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_format_1(tmp_path, encoding, end):
    result = eb.run(
        eb.load(written(tmp_path, FORMAT_1.replace("\n", end), encoding)), 2, every=1, inputs={"u": 1}
    )
    x = 1 - np.exp(-result.t)
    assert result["x"] == pytest.approx(x)
    assert result["rise"] == pytest.approx([*np.diff(x), 0])


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_topology_round_trips_and_runs(tmp_path, name):
    for simulated in (False, True):
        diagram = eb.topology(name, simulated=simulated)
        diagram.save(tmp_path / "first.toml")
        loaded = eb.load(tmp_path / "first.toml")
        loaded.save(tmp_path / "second.toml")
        assert (tmp_path / "first.toml").read_text("utf-8") == (tmp_path / "second.toml").read_text("utf-8")
    before, after = (eb.run(each, 2, seed=1).to_pandas() for each in (diagram, loaded))
    np.testing.assert_array_equal(before, after)
    assert np.isfinite(before.iloc[-1]).any()


@pytest.mark.parametrize("name", [*wrong_model.TOPOLOGIES, *wiener.TOPOLOGIES])
def test_the_papers_topologies_are_finite_in_every_row(name):
    assert np.isfinite(eb.run(eb.topology(name, simulated=True), 3, every=1).to_pandas().to_numpy()).all()


NAMES = [
    "a.b",
    "a",
    "two words",
    'say "x"',
    "φ₀",
    "it's",
    "back\\",
    "a:b",
    "<x>",
    "$5 to $6",
    "y",
    "node",
    "[k]",
    "a\nb",
]


def test_any_name_survives_wiring_files_and_probing(tmp_path):
    inner = eb.Diagram(NAMES[3])
    signal = inner.input("in.put")
    for name in NAMES:
        signal = inner.add(name, eb.Gain(2), signal, label=name)
        inner.output(name, signal)
    middle = eb.Diagram()
    middle.add("a.y", eb.Constant(-1))
    box = middle.add("a", inner, middle.input("φ"))
    middle.output("last. one", box[NAMES[-1]])
    middle.output("tricky", box["y"])
    diagram = eb.Diagram()
    box = diagram.add("m.n", middle, 1)
    diagram.output("out", box)
    diagram.output("tricky", box["tricky"])
    diagram.save(tmp_path / "d.toml")
    loaded = eb.load(tmp_path / "d.toml")
    result = eb.run(loaded, 0, record=["out", "tricky", "m.n.a.two words", ("m.n", "a", "a.b")])
    assert [value[0] for value in result.values()] == [2 ** len(NAMES), 2**11, 8, 2]
    assert [node.label for node in loaded.nodes["m.n"].content.nodes["a"].content.nodes.values()] == [
        None,
        *NAMES,
    ]
    with pytest.raises(eb.WiringError, match=r"can mean.*Give one of those tuples"):
        eb.run(loaded, 0, record=["m.n.a.y"])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("format = 1", "", "has no format.*format = 1"),
        ("format = 1", "format = 2", "has format 2.*Upgrade"),
        ("rate = 2", "rate = ", r"not valid TOML.*line 6"),
        ("[outputs]", "[output]", "key 'output'.*Did you mean 'outputs'"),
        ('"Integrator"\nd', '"Integrater"\nd', "block 'rise', key 'type'.*Did you mean 'Integrator'"),
        ("initial =", "inital =", "block 'lag.x', key 'inital'.*Did you mean 'initial'"),
        ('"reverse"', '"revers"', "block 'rise'.*direction.*Did you mean 'reverse'"),
        ('["scaled"]', '["scald"]', "block 'lag.x', key 'inputs'.*Did you mean 'scaled'"),
        ('["scaled"]', '"scaled"', "block 'lag.x', key 'inputs'.*a list"),
        ('["scaled"]', "[1]", "block 'lag.x', key 'inputs'.*Constant"),
        ('["in", "x"]', '["in", "x", "x"]', "block 'lag.error', key 'inputs'.*given 3"),
        ("lag.slope", "lag.slop", "block 'rise', key 'inputs'.*Did you mean 'lag.slope'"),
        ('x = "lag"', 'x = "lg"', "key 'outputs.x'.*Did you mean 'lag'"),
        ('value = "k"', 'value = "rte"', "block 'lag.k', key 'value'.*Did you mean 'rate'"),
        ('"Step", time = 0', '"WhiteNoise", density = 1', "block 'lag.one', key 'period'.*missing"),
        ("time = 0", "time = true", "block 'lag.one'.*time is True"),
        ("time = 0", "time = 2020-01-01", "block 'lag.one'.*Give a real number"),
        ("time = 0", "time = {a = 1}", "block 'lag.one'.*Give a real number"),
        ("time = 0", "time = 0, wired = 3", "block 'lag.one'.*wired"),
        ("lag = 1", "lag = -1", "key 'excursions'.*zero or more"),
        ("[1, 0]", "[1]", "block 'lag'.*a column and a row"),
    ],
)
def test_a_mistake_names_the_file_the_block_and_the_key(tmp_path, right, wrong, message):
    assert right in FORMAT_1
    with pytest.raises(eb.FileError, match=rf"d\.toml.*{message}"):
        eb.load(written(tmp_path, FORMAT_1.replace(right, wrong)))


@pytest.mark.parametrize(
    "text", ["open('made', 'w')", "t.__class__", "(lambda: 1)()", "[x for x in t]", "'a'", "exec(t)"]
)
@pytest.mark.parametrize(
    "block", ['type = "Constant"\nvalue', 'type = "TimeFunction"\nfunction', 'type = "Function"\nfunction']
)
def test_a_file_never_executes_code(tmp_path, monkeypatch, block, text):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(eb.FileError, match="not a number or a formula"):
        eb.load(written(tmp_path, f'format = 1\n[blocks.x]\n{block} = "{text}"'))
    assert not (tmp_path / "made").exists()


class Twice(eb.Block):
    extra: float = 0.0

    def output(self, t, x, u):
        return 2 * u + self.extra


def test_a_users_block_is_loaded_only_if_its_class_is_given(tmp_path):
    chain(eb.Constant(2), Twice(1)).save(tmp_path / "d.toml")
    with pytest.raises(eb.FileError, match="no block type 'Twice'"):
        eb.load(tmp_path / "d.toml")
    assert eb.run(eb.load(tmp_path / "d.toml", [Twice]), 0)["y"] == [5]


def test_a_python_function_cannot_be_saved_and_the_old_file_stays(tmp_path):
    path = written(tmp_path, FORMAT_1)
    with pytest.raises(eb.FileError, match=r"'b0'.*data only.*formula"):
        chain(eb.TimeFunction(np.sin)).save(path)
    assert path.read_text("utf-8") == FORMAT_1
    assert [each.name for each in tmp_path.iterdir()] == ["d.toml"]
