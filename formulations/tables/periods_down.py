"""Tables whose periods run down the rows: a forecast, order or till lines, or a long list of many items.

The column of dates is found by its heading or its content, unless it is named. Only the first rows are kept whole;
of the rest, just the cells that are needed, and each distinct cell is read once. A million lines take seconds.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import chain, count, islice, pairwise

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, Record, folded, to_text
from formulations.tables.dates import month_number, read_date, week_codes, without_time
from formulations.tables.headers import DATE_HEADINGS, PERIOD_HEADINGS, is_figure
from formulations.tables.notation import Notation
from formulations.tables.numerals import read_numeral
from formulations.tables.periods import PERIODS, has_short_months, read_dates
from formulations.tables.remarks import data_rows, refuse_footnotes
from formulations.tables.selection import where_line
from formulations.tables.series import Lines
from formulations.tables.settings import TableSettings
from formulations.tables.table import Table
from formulations.tables.totals import says_total, without_totals
from formulations.tables.units import read_unit

_TAIL = 20  # last rows that are searched for footnotes
_CODED = re.compile(r"store|shop|site|item|product|article|sku|code|dept|(?:^|_)id$")
_NUMBERED = re.compile(r"[^\W\d_]*[ ._]?([0-9]{1,9})")  # 7, W7 or Week 7
_CALENDARS = (  # columns that make a date between them
    (("year", "month", "day"), "{year}-{month}-{day}"),
    (("year", "week"), "{year}-w{week}"),
    (("year", "month"), "{year}-{month}"),
    (("year", "quarter"), "{year}-q{quarter}"),
)
_PER = re.compile(r"(?:(?<![a-z])per[ _]|/)[a-z]+$", re.IGNORECASE)


class PeriodsDown:
    """A table's first rows, and the columns that say when and of what each line is."""

    def __init__(self, table: Table, settings: TableSettings, figures: int | None) -> None:
        """`figures` is the column of figures, if it is known."""
        self.table, self.settings = table, settings
        self._rest = data_rows(table)
        self.head = list(islice(self._rest, limits.PERIODS + 1))
        self.naming = table.find(settings.item_column) if settings.item_column else None
        others = [at for at in range(len(table.names)) if at not in (figures, self.naming)]
        self.dating = self._date_column(others)
        named = [at for at in (figures, self.naming, self.dating) if at is not None]
        if len(set(named)) < len(named):
            raise InputError(f"{table.label}: `column`, `item_column` and `date_column` must name different columns.")
        self.numbering = None if self.dating is not None or settings.undated else self._number_column(others)
        self._spans = [at for at in others if table.names[at] in PERIOD_HEADINGS or at == self.numbering]

    def numeric_columns(self) -> list[int]:
        """The columns that could hold the figures."""
        table, taken = self.table, (self.naming, self.dating, self.numbering, *self.table.selected)
        return [
            at
            for at, name in enumerate(table.names)
            if name
            and at not in taken
            and name not in PERIOD_HEADINGS
            and not says_total(table.headings[at])
            and any(read_numeral(cells[at]) for _, cells in self.head[:1000])
        ]

    def lines(self, columns: Sequence[int], *, named: bool = False) -> Lines:
        """The figures in `columns`. With `named`, each column is an item under its heading."""
        table = self.table
        others = [at for at in range(len(table.names)) if at not in columns]
        labels = self._label_columns(others)
        records = list(self._slimmed({*columns, *labels, *self._spans, self.naming, self.dating}))
        refuse_footnotes(table, records[-_TAIL:])
        records = without_totals(table, records, labels, columns)
        if not others:
            _check_no_gap(table, records)

        notation = Notation(table, self.settings.decimal, columns)
        for at in others:
            if at not in (self.dating, self.naming) and table.names[at] not in PERIOD_HEADINGS:
                notation.observe(at, {cells[at] for _, cells in self.head[: len(records)]})
        figures = notation.figures(records, columns, self.settings.missing)
        items = self._items(records)
        periods, notes = self._periods(records, items)
        timing = next(at for at in (self.dating, self.numbering, columns[0]) if at is not None)
        ignored = [at for at in others if at not in (timing, self.naming, *table.selected) and self._groups(at)]
        if len({read_unit(table.units[at]).per for at in columns}) > 1:
            raise InputError(f"{table.label}: the items' columns differ in their unit of time. Write them in one.")
        per = _PER.search(table.headings[columns[0]])
        return Lines(
            spots=[row for row, _ in records] * len(columns),
            items=[table.headings[at] for at in columns for _ in records] if named else items,
            periods=periods * len(columns),
            figures=list(chain.from_iterable(figures)),
            place=f"{table.label}, column {brief(table.headings[timing])}",
            period=table.names[timing] if timing == self.numbering and table.names[timing] in PERIODS else None,
            unit=notation.unit(columns[0]) or (per[0].replace("_", " ") if per else ""),
            notes=[*table.notes.values(), *notes],
            ignored=[table.headings[at] for at in ignored],
            likeness=lambda: self._likeness(ignored, timing),
            from_pandas=table.from_pandas,
        )

    def _slimmed(self, needed: set[int | None]) -> Iterator[Record]:
        """All rows. After the first ones, cells that are not needed are emptied and equal texts are shared."""
        yield from self.head
        kept, dating = [at for at in needed if at is not None], self.dating
        blank: list[Cell] = [""] * (max(kept) + 1)
        shared: dict[Cell, Cell] = {}
        for row, cells in self._rest:
            slim = blank.copy()
            for at in kept:
                cell = without_time(cells[at]) if at == dating else cells[at]
                slim[at] = shared.setdefault(cell, cell) if type(cell) is str else cell
            yield row, slim

    def _label_columns(self, others: Sequence[int]) -> list[int]:
        """The first column with content, and any that start with a date."""
        first = self.head[0][1]
        filled = [at for at in others if first[at] != ""]
        return filled[:1] + [at for at in filled[1:] if read_date(first[at]) or at == self.naming]

    def _date_column(self, others: Sequence[int]) -> int | None:
        table, settings = self.table, self.settings
        if settings.undated:
            return None
        if settings.date_column:
            named = table.find(settings.date_column)
            return None if named in others and self._counts_periods(named) else named
        found = [at for at in others if table.names[at] in DATE_HEADINGS]
        found = found or [at for at in others if self._holds_dates(at)]
        if len(found) > 1:  # one date throughout is when the forecast was made
            found = [at for at in found if len({cells[at] for _, cells in self.head}) > 1] or found
        if len(found) > 1:
            headings = [table.headings[at] for at in found]
            raise InputError(
                f"{table.label} has several columns of dates: {brief(headings, 200)}."
                f' Choose one, as date_column = "{headings[0]}".'
            )
        return found[0] if found else None

    def _holds_dates(self, column: int) -> bool:
        sample = [cells[column] for _, cells in self.head[:20]]
        # Bare numbers are dates only under a period's name, and not if they repeat, as years beside months do.
        alone = sum(name in PERIOD_HEADINGS for name in self.table.names) == 1 and self._by_period
        bare = self.table.names[column] in PERIOD_HEADINGS and (alone or len(set(map(to_text, sample))) == len(sample))
        short = has_short_months([cells[column] for _, cells in self.head])
        return 2 * sum(bool(read_date(cell, bare=bare, short_months=short)) for cell in sample) > len(sample)

    def _counts_periods(self, column: int) -> bool:
        return all(re.fullmatch(r"\d{1,3}", to_text(cells[column])) for _, cells in self.head[:2])

    @property
    def _by_period(self) -> bool:
        """Whether a setting needs to know the period of each row, so that their order is not enough."""
        settings = self.settings
        return bool(settings.repeated or settings.item_column or settings.numbered) or settings.missing is not None

    def _number_column(self, others: Sequence[int]) -> int | None:
        """The column that numbers or names periods without dating them. Of several, the shortest period's."""
        if self.settings.date_column:
            return self.table.find(self.settings.date_column)
        found = (at for name in ("period", *PERIODS) for at in others if self.table.names[at] == name)
        return next((at for at in found if not self._holds_one(at)), None)

    def _holds_one(self, column: int) -> bool:
        return len(self.head) > 1 and len({cells[column] for _, cells in self.head}) == 1

    def _items(self, records: Sequence[Record]) -> list[str]:
        if (naming := self.naming) is None:
            return [""] * len(records)
        spelled: dict[str, str] = {}
        names = {
            cell: spelled.setdefault(folded(cell), to_text(cell))
            for cell in dict.fromkeys(cells[naming] for _, cells in records)
        }
        if "" in names:
            row = next(row for row, cells in records if cells[naming] == "")
            raise InputError(f"{self.table.place(row, naming)} is empty. Name the item, or delete the row.")
        return [names[cells[naming]] for _, cells in records]

    def _periods(self, records: Sequence[Record], items: list[str]) -> tuple[list[date] | list[int], list[str]]:
        """Each row's date or number, and notes on them."""
        table, dating, numbering = self.table, self.dating, self.numbering
        if dating is not None:
            early = len(self.head)
            cells = [without_time(row[dating]) for _, row in records[:early]] + [r[dating] for _, r in records[early:]]
            dates = read_dates(
                list(dict.fromkeys(cells)),
                self.settings.date_order,
                lambda cell: table.place(records[cells.index(cell)][0], dating),
            )
            return [dates[cell] for cell in cells], []
        spans = self._spans
        keys = [tuple(cells[at] for at in spans) for _, cells in records]
        if (self._by_period or self.settings.period) and not self.settings.undated and (dated := self._calendar(keys)):
            return dated, []
        if numbering is not None and self._by_period:
            if (numbers := self._numbers(records, numbering, spans)) is not None:
                return numbers, []
            if self.settings.repeated:
                order = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
                return [order[key] for key in keys], []
        if self.settings.repeated:
            raise InputError(
                f"{table.label}: `repeated` needs each row's period. Name its column with `date_column`."
                f" {table.contents()}"
            )
        counters: dict[str, count[int]] = defaultdict(lambda: count(1))
        notes = [] if self.naming is not None or self.settings.undated else list(self._doubts(records, keys))
        return [next(counters[item]) for item in items], notes

    def _doubts(self, records: Sequence[Record], keys: Sequence[tuple[Cell, ...]]) -> Iterator[str]:
        """Signs that rows without dates are not one period after another, as they are taken to be."""
        table, numbering = self.table, self.numbering
        grouping = [at for at in range(len(table.names)) if at not in self._spans and self._groups(at)]
        if numbering is None:
            if coded := [at for at in grouping if _CODED.search(table.names[at])]:
                yield f"Each row is taken as a new period. {self._likeness(coded, coded[0])}".strip()
            return
        column = f"Column {brief(table.headings[numbering])}"
        if len(set(keys)) < len(keys):
            yield (
                f"{column} repeats its periods, and each row is taken as a new one."
                f' {self._likeness(grouping, numbering)}To add up the rows of each, set repeated = "sum".'
            )
        elif numbers := self._numbers(records, numbering, self._spans):
            for one, two in islice(((one, two) for one, two in pairwise(numbers) if two not in (one + 1, 1)), 1):
                yield (
                    f"{column} goes from {one} to {two}, but the rows are taken one after another."
                    " To go by the numbers, set missing = 0."
                )

    def _calendar(self, keys: Sequence[tuple[Cell, ...]]) -> list[date] | None:
        """Each row's date, if columns such as year and week give it between them."""
        names = [self.table.names[at] for at in self._spans]
        spelling = next((text for parts, text in _CALENDARS if set(parts) <= set(names) <= {*parts, "quarter"}), None)
        texts = {key: dict(zip(names, map(folded, key), strict=True)) for key in set(keys)}
        if spelling:
            cells = {key: spelling.format_map({n: _as_number(t) for n, t in row.items()}) for key, row in texts.items()}
        elif names == ["week"] and (weeks := week_codes([row["week"] for row in texts.values()])):
            cells = {key: weeks[row["week"]] for key, row in texts.items()}
        else:
            return None
        dates = {key: read_date(cell).get("ymd") for key, cell in cells.items()}
        known = {key: day for key, day in dates.items() if day}
        return [known[key] for key in keys] if len(known) == len(dates) else None

    def _numbers(self, records: Sequence[Record], column: int, spans: Sequence[int]) -> list[int] | None:
        """The periods' own numbers, if they have such and no longer period, as a year, starts them afresh."""
        found = {cell: _NUMBERED.fullmatch(to_text(cell)) for cell in {cells[column] for _, cells in records}}
        numbers = {cell: int(match[1]) for cell, match in found.items() if match}
        if len(numbers) < len(found) or not all(at == column or self._holds_one(at) for at in spans):
            return None
        return [numbers[cells[column]] for _, cells in records]

    def _groups(self, column: int) -> list[Cell]:
        """The labels in a column that sorts the lines into a few groups, as stores or items do."""
        labels = list(dict.fromkeys(cells[column] for _, cells in self.head if cells[column] != ""))
        coded = _CODED.search(self.table.names[column])
        worded = labels and not is_figure(labels[0]) and ":" not in to_text(labels[0])
        return labels if (coded or worded) and 1 < len(labels) < len(self.head) * 0.7 else []

    def _likeness(self, grouping: Sequence[int], timing: int) -> str:
        if grouping:
            column = max(grouping, key=lambda at: len({(cells[timing], cells[at]) for _, cells in self.head}))
            labels, heading = self._groups(column), self.table.headings[column]
            return (
                f"The table looks like several series in one list: column {brief(heading)} has"
                f" {brief([*map(to_text, labels[:5])], 100)}. To keep one, set {where_line(heading, labels[0])}. "
            )
        timed = any(":" in str(cell) for cell in self.head[0][1])
        return f"The table looks like {'till lines with times of day' if timed else 'order lines'}. "


def _as_number(text: str) -> str:
    """A part of a date in figures: 3 for "March", "Q3" or "W3"."""
    return match[1] if (match := _NUMBERED.fullmatch(text)) else str(month_number(text))


def _check_no_gap(table: Table, records: Sequence[Record]) -> None:
    """With one column, an empty row is a missing figure, and skipping it would shift all later periods."""
    rows = [table.header_row, *(row for row, _ in records)]
    usual = 2 if len(rows) > 2 and rows[-1] - rows[0] == 2 * (len(rows) - 1) else 1  # double-spaced
    for before, row in pairwise(rows):
        if row - before != usual:
            raise InputError(
                f"{table.place(before + 1, 0)} is empty. Fill it in, with 0 if zero is meant, or delete it."
            )
