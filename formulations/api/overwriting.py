"""Tells a problem's input table from an old result by its content, so that saving cannot destroy it.

`files/ledger.py` guards the files that we read. This guards those that a user read for us, into a DataFrame.
"""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from formulations.errors import InputError
from formulations.files.ledger import only_looking
from formulations.modelling.forecast import Forecast
from formulations.modelling.specification import Specification
from formulations.tables.headers import Vocabulary
from formulations.tables.sources import open_source
from formulations.tables.time_series import read_time_series


def protect_inputs(spec: Specification, path: Path) -> None:
    """Raise if the file holds an item table for this model, or one of this problem's forecasts."""
    if path.suffix.lower() not in (".csv", ".xlsx") or not os.path.isfile(path):  # noqa: PTH113
        return
    found = None
    for sheet in _sheets(path):
        with only_looking(), suppress(InputError):  # what cannot be read as a table is no input
            found = next(_inputs_in({"file": path, "sheet": sheet}, spec), None)
        if found:
            raise InputError(f"Cannot write {path}: it holds {found}, which would be lost. Choose another name.")


def _sheets(path: Path) -> Sequence[int | None]:
    """The numbers of a workbook's sheets, or None alone for a text file."""
    try:
        with zipfile.ZipFile(path) as book:
            count = sum(name.startswith("xl/worksheets/sheet") for name in book.namelist())
    except (zipfile.BadZipFile, OSError):
        return [None]
    return range(1, max(count, 1) + 1)


def _inputs_in(source: dict[str, object], spec: Specification) -> Iterator[str]:
    values, fields = spec.values, spec.model.Parameters.model_fields
    if values.labels:
        required = {name for name, field in fields.items() if field.is_required()} - {"name"}
        if len(required & set(open_source(source, None, Vocabulary(list(fields), required))[0].names)) > 1:
            yield "a table of items"
    shapes = {name: getattr(law, "shape", None) for name, law in values.definitions.items()}
    forecasts = {shape.figures: name for name, shape in shapes.items() if isinstance(shape, Forecast)}
    if not forecasts:
        return
    table = open_source(source, None, Vocabulary([]))[0]
    if {"start_time", "lot_size"} <= set(table.names):
        return  # an earlier plan
    for heading in filter(None, table.headings):
        with suppress(InputError):
            figures, _ = read_time_series({**source, "column": heading})
            if figures in forecasts:
                yield f"the forecast for {forecasts[figures]}"
