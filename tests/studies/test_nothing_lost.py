"""Results outlive a closed pipe, a full disk and an editor, and are never mixed with those of another problem."""

import os
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest

import formulations as fm
from formulations import limits
from formulations.api.catalogue import data_folder
from tests.reference.examples import SHELF
from tests.studies.test_batch import assert_complete, setups

INSTANCE = str(data_folder() / "single_item.toml")
PRICES = {"levy": [1.0]}
posix = pytest.mark.skipif(sys.platform != "linux", reason="uses pipes and limits of POSIX")


def epq(*arguments, **options):
    command = [sys.executable, "-m", "formulations", *map(str, arguments)]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, check=False, **options)


@posix
def test_a_closed_pipe_costs_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    run = epq("sweep", INSTANCE, "--vary=setup_cost=100", "--output", tmp_path / "out.csv", stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, "")
    assert list(pd.read_csv(tmp_path / "out.csv")["status"]) == ["optimal", "optimal"]


@posix
def test_a_full_disk_is_one_error(tmp_path):
    import resource

    (path := tmp_path / "plan.xlsx").write_text("old")
    small_files = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (500, 500))
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    run = epq("solve", INSTANCE, "--output", path, preexec_fn=small_files, env=environment, stdout=subprocess.PIPE)
    assert (run.returncode, len(run.stderr.splitlines())) == (2, 1), run.stderr
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("start", [0, 3])  # with and without the byte-order mark
def test_results_saved_again_with_crlf_are_resumed(tmp_path, start):
    problem, path = fm.SingleItem(**SHELF), tmp_path / "out.csv"
    fm.batch(problem, setups(3), path)
    path.write_bytes(b"\r\n".join([*path.read_bytes()[start:].splitlines()[:-1], b""]))
    summary = fm.batch(problem, setups(3), path, resume=True)
    assert summary.resumed == 2
    assert_complete(summary.table(), 3)


def levy():
    return PRICES["levy"][0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: lambda q: PRICES["levy"][0] * q.cycle_time,
        lambda: lambda q: levy() * q.cycle_time,
        lambda: partial(lambda held, q: held.prices[0] * q.cycle_time, SimpleNamespace(prices=PRICES["levy"])),
    ],
)
def test_resuming_sees_the_data_that_a_function_reads(tmp_path, monkeypatch, make):
    def run():
        return fm.batch(fm.SingleItem(**SHELF).with_cost("levy", make()), setups(1), tmp_path / "out.csv", resume=True)

    assert (run().resumed, run().resumed) == (0, 1)
    monkeypatch.setitem(PRICES, "levy", [2.0])
    with pytest.raises(fm.InputError, match=r"out\.csv"):
        run()


def test_a_sweep_has_a_limit():
    with pytest.raises(fm.LimitError, match=f"{limits.SWEEP_POINTS:,} points"):
        fm.sweep(fm.SingleItem(**SHELF), {"setup_cost": range(10**12)})


def test_a_no_break_space_is_named(tmp_path):
    (tmp_path / "pasted.toml").write_text('model =\xa0"single-item"', "utf-8")
    with pytest.raises(fm.InputError, match="line 1, column 8 has a no-break space"):
        fm.load(tmp_path / "pasted.toml")
