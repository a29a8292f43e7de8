"""What feeds the inputs, and what the exact error is asked about."""

import numpy as np
import pytest

import estiblocks as eb
from estiblocks.editor import analyst
from estiblocks.editor.session import Session

TWO_SERIES = b"t,sensor,value\n" + b"".join(b"%d,A,%d\n%d,B,500\n" % (k, 10 * k, k) for k in range(6))


@pytest.fixture
def session(tmp_path):
    diagram = eb.Diagram()
    diagram.output("estimate", diagram.add("late", eb.UnitDelay(), diagram.input("y")))
    diagram.save(tmp_path / "late.toml")
    return Session(tmp_path, "late.toml")


def run(session, **feed):
    """The messages, and the estimate if there is one."""
    if feed:
        session.edit((), "feed", {"name": "y", "feed": {"kind": "record", **feed}})
    messages = [each["message"] for each in session.run(lambda share: None)["problems"]]
    sound = session._runner.sound
    return messages, sound and eb.run(sound, None if feed else 0.3)["estimate"]


def test_a_record_takes_the_flags_that_its_message_names(session):
    session.upload("y", "log.csv", TWO_SERIES)
    (message,), _ = run(session, flags="")
    assert message.startswith("Input 'y': log.csv holds 2 series")
    assert "--where sensor=A" in message
    assert run(session, flags="--where sensor=A")[1].tolist() == [0, 0, 10, 20, 30, 40]
    assert run(session, flags="--where=sensor=A --skip-footer 4")[1].tolist() == [0, 0, 10, 20]


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--wher a=1", "'--where'"), ("--skip x", "whole number"), ("--dt", "no value"), ('"a', "open quote")],
)
def test_wrong_flags_are_explained(session, flags, said):
    session.upload("y", "log.csv", TWO_SERIES)
    assert said in run(session, flags=flags)[0][0]


def test_a_warning_of_the_reader_is_shown_at_every_run(session):
    session.upload("y", "log.jsonl", b'{"t": 0, "y": 1}\n{"t": 1, "y": 2}\n{"t": 2, "y": 3}\n{"t": 3, "y')
    for _ in range(2):
        assert run(session, flags="")[0] == ["Input 'y': log.jsonl, line 4 is cut short, so it was left out."]


def test_a_formula_is_sampled_for_a_block_that_needs_samples(session):
    messages, estimate = run(session)
    assert messages == []
    assert estimate == pytest.approx([0, *np.sin([0, 0.1, 0.2])])
    assert b"<html" in session.export((), "explorer")[1]


def test_the_exact_error_is_against_the_chosen_truth_or_none(tmp_path):
    diagram = eb.Diagram()
    diagram.output("estimate", 3 * diagram.add("x", eb.OrnsteinUhlenbeck(1.0, 2.0, period=0.1)))
    diagram.save(tmp_path / "triple.toml")
    session = Session(tmp_path, "triple.toml")
    session.edit((), "setting", {"key": "truth", "text": "x.y"})
    assert session.run(lambda share: None)["run"]["plots"] == [[("x", "y"), ("estimate",)]]
    answer = analyst.exact_error(**session.error_question((0, 1)))["run"]
    assert answer["signals"][0]["path"] == ("Mean square of estimate − x.y",)
    session.edit((), "setting", {"key": "truth", "text": "z.y"})
    session.run(lambda share: None)
    assert "'z.y' is gone" in session.error_question((0, 1))["note"]


def test_each_of_several_inputs_takes_the_column_of_its_name(session):
    session.edit((), "add", {"type": "Input"})
    for name in ("y", "u"):
        view = session.upload(name, "log.csv", b"t,u,y\n0,1,10\n1,2,20\n2,3,30\n")
        assert (view["feeds"][name]["columns"], view["made"]) == (name, [{"name": name, "output": False}])
    assert run(session, flags="")[1].tolist() == [0, 10, 20]


def test_the_file_that_is_left_by_save_as_keeps_its_record(session):
    session.upload("y", "log.csv", b"t,value\n0,5\n1,6\n")
    session.edit((), "setting", {"key": "seed", "text": "3"})
    session.edit((), "rename", {"item": {"name": "y"}, "name": "z"})
    session.save((), "copy.toml")
    for name, input in (("late.toml", "y"), ("copy.toml", "z")):
        view = session.open(name)
        assert (view["feeds"][input]["kind"], view["settings"], view["changed"]) == (
            "record",
            {"seed": "3"},
            False,
        )


def test_the_results_are_exported_with_the_dates_of_the_record(session):
    session.upload("y", "log.csv", b"day,value\n2024-03-01,5\n2024-03-02,6\n2024-03-03,7\n")
    assert session.export((), "csv") == (
        "late.csv",
        b"t,estimate\n2024-03-01,0.0\n2024-03-02,5.0\n2024-03-03,6.0\n",
    )


def test_the_chosen_signals_follow_a_renaming(session):
    for key, text in (("estimate", "estimate"), ("truth", "late.y")):
        session.edit((), "setting", {"key": key, "text": text})
    session.edit((), "rename", {"item": {"name": "late"}, "name": "old"})
    view = session.edit((), "rename", {"item": {"name": "estimate", "output": True}, "name": "late"})
    assert view["settings"] == {"estimate": "late", "truth": "old.y"}
