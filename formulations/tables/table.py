"""A table from any source: a header, and rows that can be gone through more than once.

The readers of text, workbooks and pandas each make a `Table`, so that what interprets the cells need not know the
source. It enforces the limits on size, and words a cell's address for messages.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from formulations import limits
from formulations.errors import InputError, LimitError, brief, nearest, suggestion
from formulations.tables.cells import Cell, Record, to_text
from formulations.tables.headers import Vocabulary, normalise


class SplitRow(list[Cell]):
    """The cells of a row of text that has more fields than its header."""


@dataclass(frozen=True)
class Table:
    """Columns and rows of cells, not yet read as numbers or dates.

    `headings` are as the user wrote them, and `names` and `units` are what they say. `label` names the source in
    messages. Each call of `body` goes through the rows with content below the header afresh.
    """

    label: str
    headings: list[str]
    names: list[str]
    units: list[str]
    body: Callable[[], Iterator[Record]]
    delimiter: str | None = None
    header_row: int = 0
    from_pandas: bool = False  # no setting applies to it, so a message must suggest none
    selected: frozenset[int] = frozenset()  # the columns by which its rows were chosen
    notes: dict[int, str] = field(default_factory=dict)  # on rows left out, by column, once `body` is gone through

    @classmethod
    def under(
        cls,
        label: str,
        header: Record,
        vocabulary: Vocabulary,
        body: Callable[[], Iterator[Record]],
        delimiter: str | None = None,
    ) -> "Table":
        """The table whose header row is `header`."""
        headings = [to_text(cell) for cell in header[1]]
        while headings and not headings[-1]:
            headings.pop()
        if not headings:
            raise InputError(f"{label} is empty. It needs a row of column names and rows of data.")
        check_width(label, len(headings))
        return cls(label, headings, *vocabulary.columns(headings), body, delimiter, header[0])

    def records(self, limit: int, what: str) -> Iterator[Record]:
        """At least one and at most `limit` rows, each with a cell for every heading."""
        width = len(self.names)
        count = 0
        for count, (number, cells) in enumerate(self.body(), 1):
            if count > limit:
                raise self.too_long(limit, what)
            if len(cells) < width:
                cells.extend([""] * (width - len(cells)))
            yield number, cells
        if not count:
            raise InputError(f"{self.label} has no rows of data below its header, {brief(self.headings)}. Add some.")

    def too_long(self, limit: int, what: str) -> LimitError:
        """The error for more rows than `limit`."""
        return LimitError(f"{self.label} has more than the limit of {limit:,} {what}. Use a shorter table.")

    def split_row(self, record: Record) -> str:
        """The message for a `SplitRow`."""
        return (
            f"{self.label}, row {record[0]} has more cells than the header: {brief(record[1], 100)}."
            f" Put quotes around any value that contains {self.delimiter!r}, or add the missing heading."
        )

    def column(self, name: str) -> int | None:
        """The position of the one column called `name`, if there is one."""
        if self.names.count(name) > 1:
            raise InputError(f"{self.label} has more than one column '{name}'. Rename or delete the others.")
        return self.names.index(name) if name in self.names else None

    def locate(self, heading: str) -> int | None:
        """The position of the column that a setting names, by its heading or by its name."""
        if self.headings.count(heading) == 1:
            return self.headings.index(heading)
        return self.column(Vocabulary(self.names).name(heading)) if normalise(heading) else None

    def find(self, heading: str) -> int:
        """`locate`, for a column that must be there."""
        if (column := self.locate(heading)) is not None:
            return column
        name, names = normalise(heading), list(filter(None, self.names))
        hint = suggestion(name, names) if nearest(name, names) else self.contents()
        raise InputError(f"{self.label} has no column {brief(heading)}. {hint}")

    def place(self, row: int, column: int) -> str:
        """A cell's address, to start a message."""
        return f"{self.label}, row {row}, column {brief(self.headings[column])}"

    def contents(self) -> str:
        """A sentence that lists the columns."""
        listed = f"Its columns are {brief([heading for heading in self.headings if heading], 300)[1:]}"
        unsplit = self.delimiter is not None and len(self.headings) == 1
        return listed.removesuffix("]") + ("; if that should be several, set `delimiter`." if unsplit else ".")


def check_width(label: str, width: int) -> None:
    """Refuse more columns than the limit."""
    if width > limits.TABLE_COLUMNS:
        raise LimitError(
            f"{label} has more than the limit of {limits.TABLE_COLUMNS:,} columns. Delete those not needed."
        )


def check_depth(label: str, row: int) -> None:
    """Refuse a row so far down that even skipping the empty ones before it is slow."""
    if row > 2 * limits.TABLE_ROWS:
        raise LimitError(f"{label} runs far past the limit of {limits.TABLE_ROWS:,} rows. Delete those not needed.")
