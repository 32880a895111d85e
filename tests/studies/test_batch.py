import io
import math
import pickle
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pandas as pd
import pytest

import formulations as fm
from formulations.local.settings import Settings
from formulations.studies import tasks
from formulations.studies.dispatch import solve_all
from formulations.studies.progress import progress_bar
from formulations.studies.workers import Workers
from tests.reference.examples import NOBIL, POURSOLTAN, SHELF, dairy


@pytest.fixture(scope="module")
def shelf():
    return fm.SingleItem(**SHELF)


def setups(count):
    return pd.DataFrame({"setup_cost": range(1, count + 1)})


def assert_complete(results, count):
    """Row k of `setups` has the EOQ cost for a setup cost of k."""
    assert list(results.row) == list(range(1, count + 1))
    assert list(results.cost) == pytest.approx([math.sqrt(2 * k * 0.5 * 600) for k in results.row])


class Pickling(Executor):
    """Solves at once, but through pickle, as another process would."""

    def submit(self, function, /, *arguments):
        future = Future()
        future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future


def test_bad_rows_are_recorded_and_the_rest_go_on(shelf, tmp_path):
    problem = shelf.with_constant("least", 0).with_constraint("lot", "least <= lot_size <= 5000")
    table = tmp_path / "rows.csv"
    table.write_text("name,Setup Cost,least\n=1+1,1000,\nb,-5,\nc,,6000\nd,n/a,\ne,2*125,\nTotal,1,1\n")
    results = fm.batch(problem, table)
    assert list(results.status) == ["optimal", "invalid", "infeasible", "invalid", "optimal", "invalid"]
    assert list(results.cost[[0, 4]]) == pytest.approx([math.sqrt(600_000), math.sqrt(150_000)])
    assert results["cost.setup"][0] == pytest.approx(results.cost[0] / 2)
    assert "setup_cost" in results.note[1] and "lot" in results.note[2] and "totals" in results.note[5]
    summary = fm.batch(problem, table, tmp_path / "out.csv")
    assert summary.counts == {"invalid": 3, "optimal": 2, "infeasible": 1}
    assert list(summary.table().note) == list(results.note)
    assert summary.table().name[0] == "'=1+1"


def test_parts_and_vector_results():
    problem = fm.CommonCycle(**NOBIL, form="published").with_parameters({"unit_cost[1]": 1})
    results = fm.batch(problem, pd.DataFrame({"unit_cost[1]": [18]}), method="bisection")
    assert results.lot_size[0] == pytest.approx([947.288658, 1424.282139, 1903.508189])


@pytest.mark.parametrize(
    ("problem", "column", "message"),
    [
        (lambda: fm.SingleItem(**SHELF), "setup_cots", "Did you mean 'setup_cost'"),
        (lambda: fm.SingleItem(**SHELF), "colour", "unknown parameter 'colour'"),
        (lambda: fm.SingleItem(**SHELF).with_variable("setup_cost", 1, 2), "setup_cost", "decision variable"),
        (lambda: fm.Breakdown(**POURSOLTAN), "repair_time.rat", "Did you mean 'rate'"),
        (lambda: fm.CommonCycle(**dairy()), "unit_cost[4]", "from 0 to 3"),
        (lambda: fm.CommonCycle(**dairy()), "unit_cost[Kefr]", "Did you mean 'Kefir'"),
    ],
)
def test_unknown_columns_are_refused_before_anything_is_written(problem, column, message, tmp_path):
    with pytest.raises(fm.InputError, match=message):
        fm.batch(problem(), pd.DataFrame({column: [1]}), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_a_method_that_no_row_could_use_is_refused():
    problem = fm.CommonCycle(**dairy()).with_cost("levy", "sum(deteriorated)")
    with pytest.raises(fm.MethodError, match="levy"):
        fm.batch(problem, setups(1), method="newton")


def test_resuming_after_a_cut_at_any_place(shelf, tmp_path):
    path, table = tmp_path / "out.csv", setups(3).assign(name=["a\nb", 'é,"', "c"])
    fm.batch(shelf, table, path, resume=True)
    whole = path.read_bytes()
    ends = [at + 1 for at, byte in enumerate(whole) if byte == ord("\n")]
    for cut in (0, 2, whole.index("é".encode()) + 1, *ends, *(end - 1 for end in ends)):
        path.write_bytes(whole[:cut])
        summary = fm.batch(shelf, table, path, resume=True)
        assert summary.resumed == sum(end <= cut for end in ends[1:])
        assert_complete(summary.table(), 3)


def test_a_results_file_is_never_clobbered_or_mixed(shelf, tmp_path):
    path, other = tmp_path / "out.csv", tmp_path / "other.csv"
    fm.batch(shelf, setups(2), path)
    other.write_text("my own notes")
    before = path.read_bytes()
    with pytest.raises(fm.InputError, match="exists already"):
        fm.batch(shelf, setups(2), path)
    for arguments in (
        (shelf.with_parameters(holding_cost=1), setups(2), path),
        (shelf.with_constraint("tank", "peak_stock <= 5"), setups(2), path),
        (shelf, setups(2) + 1, path),
        (shelf, setups(3), path),
        (shelf, setups(2), other),
    ):
        with pytest.raises(fm.InputError, match="another problem, table or method"):
            fm.batch(*arguments, resume=True)
    assert (path.read_bytes(), other.read_text()) == (before, "my own notes")


def test_resuming_tells_functions_apart(shelf, tmp_path):
    def capped(most):
        return shelf.with_constraint("tank", lambda q: q.peak_stock <= most)

    fm.batch(capped(5), setups(1), tmp_path / "out.csv")
    assert fm.batch(capped(5), setups(1), tmp_path / "out.csv", resume=True).resumed == 1
    with pytest.raises(fm.InputError, match="another problem"):
        fm.batch(capped(6), setups(1), tmp_path / "out.csv", resume=True)


def test_a_worker_unpickles_and_builds_once(shelf, monkeypatch):
    monkeypatch.setattr(tasks, "_unpacked", {})
    monkeypatch.setattr(tasks.PickledProblem, "_unpack", lambda pickled: opened.pop())
    opened = [base := pickle.loads(pickle.dumps(shelf))]
    assert_complete(fm.batch(shelf, setups(20), executor=Pickling()), 20)
    assert base.cache.builds == 1


def test_work_in_flight_is_bounded(shelf):
    read = []
    endless = (read.append(k) or (k, {"setup_cost": -1}) for k in range(10**9))
    outcomes = solve_all(shelf, endless, Settings(), Workers(Pickling(), 2, remote=True))
    assert max(len(read) - done for done, _ in zip(range(600), outcomes, strict=False)) <= 2 * 2 * 32


def test_lambdas_work_in_threads_and_are_refused_for_processes(shelf):
    problem = shelf.with_cost("nothing", lambda q: 0 * q.lot_size)
    with ThreadPoolExecutor(2) as threads:
        assert_complete(fm.batch(problem, setups(6), executor=threads), 6)
    with pytest.raises(fm.InputError, match="cannot be sent to another process"):
        fm.batch(problem, setups(6), jobs=2)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar(3, 2) as advance:
        advance()
    assert "3/3" in stream.getvalue() if terminal else not stream.getvalue()
