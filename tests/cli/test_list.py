import re
from importlib import metadata
from pathlib import Path

import pytest

from estiblocks.blocks.registry import BLOCK_TYPES, PART_TYPES
from estiblocks.graphs.topologies.catalogue import TOPOLOGIES


def headings(text):
    return re.findall(r"(?m)^(\S+) \(", text)


def test_the_overview_is_short_and_names_all_but_the_parts(cli):
    text = cli("list").stdout
    words = set(re.findall(r"[\w-]+", text))
    assert len(text.splitlines()) <= 80
    assert {*TOPOLOGIES, *BLOCK_TYPES.keys() - PART_TYPES.keys(), "level", "ou", "telegraph"} <= words
    assert not words & PART_TYPES.keys()


def test_a_word_gives_its_matches_in_full_with_the_exact_one_first(cli):
    text = cli("list", "DELAY").stdout
    assert headings(text) == ["Delay", "UnitDelay"]
    assert all(part in text for part in ("u(t − time)", "time : float", "direction :", "Inputs: u."))
    assert "lag = 0.5" in cli("list", "lag-smoother").stdout
    assert "q_slope" in cli("list", "trend").stdout


def test_parts_are_found_on_request_and_come_last(cli):
    assert set(headings(cli("list", "parts").stdout)) == set(PART_TYPES)
    text = cli("list", "kalman").stdout
    assert {"KalmanGain", "kalman_smoother"} <= set(headings(text))
    assert "KalmanCovariance" in text.rpartition("match too")[2]
    assert headings(cli("list", "kalmancovariance").stdout) == ["KalmanCovariance"]


@pytest.mark.parametrize(("word", "advice"), [("integratr", "'Integrator'"), ("[(", "names them all")])
def test_a_word_that_matches_nothing(cli, word, advice):
    done = cli("list", word)
    assert done.returncode == 2
    assert advice in done.stderr


def test_a_file_may_name_a_part_but_none_is_suggested(cli):
    blocks = 'format = 1\n[blocks.c]\ntype = "Constant"\n[blocks.e]\ninputs = ["c"]\ntype = '
    Path("d.toml").write_text(blocks + '"TwoStateEvidence"')
    assert cli("run", "d.toml", "--until", 0).stdout.splitlines()[1] == "0.0,1.0,2.0"
    Path("d.toml").write_text(blocks + '"TwoStateEvidenc"')
    assert "Did you mean 'Evidence'?" in cli("run", "d.toml", "--until", 0).stderr


def test_version(cli):
    assert cli("--version").stdout == f"estiblocks {metadata.version('estiblocks')}\n"
