"""One solve for each row of a table, each row overriding parameters.

Every row of the table gives one row of results, with a status if it has no plan. Written to a file, the results are
streamed, so a long batch needs little memory and can be resumed after a kill.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.api.changes import Measured, column_scales, timed_for
from formulations.errors import InputError, brief
from formulations.local.settings import Settings
from formulations.studies.dispatch import WorkerError, solve_all
from formulations.studies.fingerprint import fingerprints
from formulations.studies.journal import open_journal, require_results_path
from formulations.studies.keys import plain, require_key
from formulations.studies.outcome import Failure, Outcome, join_lines, require_usable, result_names
from formulations.studies.progress import progress_bar
from formulations.studies.workers import Workers, open_workers
from formulations.tables.rows import LABEL_COLUMNS, BatchRow, BatchRows, read_rows

if TYPE_CHECKING:
    from pandas import DataFrame

    from formulations.api.problem import Problem

_OWN_COLUMNS = ("row", "status", "cost", "note", "batch")


@dataclass(frozen=True)
class BatchSummary:
    """A complete results file. `counts` gives its rows by status; `resumed` of them were there already.

    `labels` are the table's columns that set nothing, and were only carried along.
    """

    path: Path
    counts: dict[str, int]
    resumed: int
    labels: tuple[str, ...] = ()

    def table(self) -> DataFrame:
        """The file's rows, in the order of the table."""
        import pandas as pd

        carried = (f"given.{name}" if name in _OWN_COLUMNS else name for name in self.labels)
        text = dict.fromkeys((*LABEL_COLUMNS, *carried, "note"), str)
        frame = pd.read_csv(self.path, dtype=text, keep_default_na=False, na_values=[""])
        return frame.drop(columns="batch").fillna({"note": ""}).sort_values("row", ignore_index=True)

    def __str__(self) -> str:
        total = sum(self.counts.values())
        counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
        before = f" {self.resumed} had been done before." if self.resumed else ""
        unused = ", ".join(name for name in self.labels if name not in LABEL_COLUMNS)
        carried = f" These columns set nothing, and are only carried along: {unused}." if unused else ""
        return f"{self.path} holds {total} row{'s' * (total != 1)}{': ' * bool(total)}{counts}.{before}{carried}"


def batch(
    problem: Problem,
    table: object,
    output: str | PathLike[str] | None = None,
    *,
    resume: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    method: str | None = None,
    tolerance: float = 1e-8,
    time_limit: float | None = None,
    gap: float | None = None,
) -> DataFrame | BatchSummary:
    """Solve `problem` once for each row of `table`: a path, `{"file": ..., settings}` or a DataFrame.

    Gives a DataFrame. With `output`, a CSV path, rows go there as they finish and none is kept in
    memory; a BatchSummary comes back, and `resume` completes a file that an earlier run left.
    """
    if output is not None:
        require_results_path(Path(output), resume=resume)
    elif resume:
        raise InputError("there is nothing to resume from. Give the results file as output.")
    work = _Batch(
        problem,
        _read(problem, table),
        Settings(problem.method_or_default(method), tolerance, time_limit, gap=gap),
        progress,
    )
    with open_workers(jobs, executor, scheduler) as workers:
        return work.in_memory(workers) if output is None else work.to_file(Path(output), workers)


def _read(problem: Problem, table: object) -> BatchRows:
    rows = read_rows(table, known=[*problem.parameters, *problem.spec.variables], items=problem.spec.values.labels)
    for column in rows.columns:
        try:
            if column not in rows.labels:
                require_key(problem, column)
        except InputError as error:
            mend = "To carry it along, end its heading in 'id'. To use it in expressions, declare it under [constants]."
            raise InputError(f"column {brief(column)}: {error} {mend}") from None
    return rows


class _Batch:
    """A batch's columns, and the loop that turns each row of the table into a row of results."""

    def __init__(self, problem: Problem, rows: BatchRows, settings: Settings, progress: bool) -> None:
        self.timed = problem.spec.unit_column
        problem = problem.derive(timed_for(problem.spec, rows.units)) if rows.units else problem
        self.scales = column_scales(problem.spec, {name: rows.units.get(name, "") for name in rows.columns})
        if self.scales or problem.spec.stated.conversions:
            self.timed = problem.spec.unit_column
        require_usable(problem, settings)
        self.problem, self.rows, self.settings, self.progress = problem, rows, settings, progress
        self.quantities, self.terms = result_names(problem)
        given = [f"given.{n}" if n in (*_OWN_COLUMNS, *self.timed, *self.quantities) else n for n in rows.columns]
        found = [f"plan.{name}" if name in _OWN_COLUMNS else name for name in self.quantities]
        terms = [f"cost.{term}" for term in self.terms]
        self.header = ["row", "status", *given, "cost", *found, *terms, *self.timed, "note"]

    def in_memory(self, workers: Workers) -> DataFrame:
        import pandas as pd

        lines: list[list[object]] = []
        self._run(workers, lines.append, lambda _: False, 0)
        return pd.DataFrame(lines, columns=self.header).sort_values("row", ignore_index=True)

    def to_file(self, path: Path, workers: Workers) -> BatchSummary:
        marks = fingerprints(self.problem, self.settings, self.rows, self.scales)
        with open_journal(path, self.header, marks, len(self.rows)) as journal:
            resumed = journal.counts.total()
            try:
                self._run(workers, lambda cells: journal.record([*map(_as_cell, cells)]), journal.has, resumed)
            except WorkerError as error:
                kept = f"{path} holds {journal.counts.total()} of {len(self.rows)} rows"
                raise WorkerError(f"{error} {kept}; --resume completes it.") from error
        return BatchSummary(path, dict(journal.counts.most_common()), resumed, self.rows.labels)

    def _run(
        self, workers: Workers, keep: Callable[[list[object]], None], has: Callable[[int], bool], done: int
    ) -> None:
        def finish(row: BatchRow, outcome: Outcome) -> None:
            keep(self._cells(row, outcome))
            advance()

        def scenarios() -> Iterator[tuple[BatchRow, dict[str, object]]]:
            for row in (row for row in self.rows if not has(row.number)):
                if row.error:
                    finish(row, Outcome(Failure.INVALID, join_lines(row.error)))
                else:
                    yield row, self._changes(row)

        with (
            progress_bar(len(self.rows), done, wanted=self.progress) as advance,
            closing(solve_all(self.problem, scenarios(), self.settings, workers)) as outcomes,
        ):
            for row, outcome in outcomes:
                finish(row, outcome)

    def _changes(self, row: BatchRow) -> dict[str, object]:
        units, labels = self.rows.units, self.rows.labels
        return {k: Measured(v, units[k]) if k in units else v for k, v in row.values.items() if k not in labels}

    def _cells(self, row: BatchRow, outcome: Outcome) -> list[object]:
        return [
            row.number,
            outcome.status.value,
            *(row.values.get(column) for column in self.rows.columns),
            outcome.cost,
            *(plain(outcome.policy.get(name)) for name in self.quantities),
            *(plain(outcome.costs.get(name)) for name in self.terms),
            *self.timed.values(),
            outcome.note,
        ]


def _as_cell(cell: object) -> object:
    return json.dumps(cell) if isinstance(cell, list) else cell
