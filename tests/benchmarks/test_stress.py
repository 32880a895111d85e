"""A slice of the stress run, and the grading that the run depends on."""

import pytest

from benchmarks import stress
from benchmarks.stress import Grade, judge
from formulations.errors import InfeasibleError, SolverError, UnboundedError
from tests.reference import MODELS, Case, Optimum


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("model", MODELS)
def test_instance_is_solved_or_rightly_refused(model, seed):
    verdict = judge(model, seed)
    assert not verdict.missed, str(verdict)


def test_a_lot_that_decays_long_before_the_end_is_no_plan():
    verdict = judge("single-item", 95)  # the stock then rests a little below 0, and such cycles look cheap
    assert not verdict.missed, str(verdict)


def test_a_growing_cycle_is_not_forgotten_when_the_next_solve_fails():
    verdict = judge("multi-state", 24)
    assert not verdict.missed, str(verdict)


def test_a_large_constant_cost_does_not_hide_a_short_cycle():
    verdict = judge("multi-state", 125)  # the best cycle is a six-thousandth of the first guess
    assert not verdict.missed, str(verdict)


@pytest.mark.parametrize(
    ("reference", "answer", "grade"),
    [
        (Optimum("optimal", 100), 100.000005, Grade.SOLVED),
        (Optimum("optimal", 100), 100.00002, Grade.WRONG),
        (Optimum("optimal", 100), 99.99998, Grade.CHEAPER),
        (Optimum("optimal", 100), float("nan"), Grade.WRONG),
        (Optimum("optimal", 100), UnboundedError(), Grade.FAILED),
        (Optimum("optimal", 100), ZeroDivisionError(), Grade.FAILED),
        (Optimum("unbounded", 100), 100, Grade.WRONG),
        (Optimum("unbounded", 100), UnboundedError(), Grade.REFUSED),
        (Optimum("unbounded", 100), SolverError(), Grade.FAILED),
        (Optimum("infeasible"), InfeasibleError("full"), Grade.REFUSED),
        (Optimum("infeasible"), UnboundedError(), Grade.FAILED),
    ],
)
def test_grading(monkeypatch, reference, answer, grade):
    def solve(case):
        if isinstance(answer, Exception):
            raise answer
        return answer

    monkeypatch.setattr(stress, "solve", solve)
    assert judge("three-level", 0, reference).grade == grade


def test_command_reports_misses_and_reuses_its_cache(monkeypatch, capsys, tmp_path):
    arguments = ["--model", "three-level", "--seeds", "3", "--cache", str(tmp_path / "optima.json")]
    monkeypatch.setattr(stress, "solve", lambda case: case.optimum().cost)
    assert stress.main(arguments) == 0
    assert "| three-level | 1 | 1 | 0 | 0 | 0 | 0 |" in capsys.readouterr().out

    monkeypatch.setattr(stress, "solve", lambda case: 1e300)
    monkeypatch.setattr(Case, "optimum", None)
    assert stress.main(arguments) == 1
    assert capsys.readouterr().out.startswith("three-level seed 3: wrong")
