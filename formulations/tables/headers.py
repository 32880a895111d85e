"""Column names: their normal form, the row that holds them, and likely misspellings.

A heading is what the user wrote, such as "Setup Cost (€)"; its name is the normal form, `setup_cost`. Misspellings
are looked for because an optional column that went unrecognised would silently take its default.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher, get_close_matches

from formulations.tables.cells import Cell, Record, to_text
from formulations.tables.dates import read_date
from formulations.tables.numerals import read_numeral
from formulations.tables.units import is_duration, read_unit

HEAD_ROWS = 50
"""How many rows with content are searched for the header."""

DATE_HEADINGS = ("date", "dates", "datum", "fecha", "ds")
PERIOD_HEADINGS = ("day", "week", "month", "quarter", "year", "period")

_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[(?!\s*-?\d+\s*\])[^\[\]]*\]|\bin\s*[%€$£]|[%€$£])$")
_GRADE = re.compile(r"(?<!\d)\d\d?(?:[.,]\d+)? ?%(?: fat)?[)\]]?$")  # part of a name, as in "Milk 3.5%"
_INDEX = re.compile(r"\s*\[\s*(-?\d+)\s*\]")
_BRACKETED = re.compile(r"([^\[(]+?)(\s*)(?:\[([^\[\]]+)\]|\((.+)\))")
_SYNONYMS = (
    dict.fromkeys(("decay", "spoilage", "theta", "θ"), "deterioration")
    | dict.fromkeys(("minutes", "hours", "days", "duration"), "time")
    | {"changeover": "setup", "price": "cost", "carrying": "holding"}
)


def _bracketed_unit(heading: str, name: str = "") -> str:
    """The unit that ends a heading, such as "(%)" or "[kg]", or "". An item that its `name` keeps is none."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    match = None if _GRADE.search(heading) else _UNIT.search(heading)
    return match[1] if match and not name.endswith(f"[{match[1][1:-1].strip()}]") else ""


def without_unit(heading: str) -> str:
    return _UNIT.sub("", unicodedata.normalize("NFKC", heading[:200]))


def normalise(heading: str, *, paths: bool = False, keep_unit: bool = False) -> str:
    """ "Setup Cost (€)" as "setup_cost". With `paths`, "a.b" and "a[0]" keep their form."""
    text = unicodedata.normalize("NFKC", heading[:200])
    if not keep_unit:
        text = _UNIT.sub("", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", text).lower()
    if not paths:
        return _snake(text)
    name = ""
    for position, piece in enumerate(_INDEX.split(text)):
        if position % 2:
            name += f"[{piece}]"
        else:
            name += "".join(f".{_snake(part)}" for part in piece.split(".") if _snake(part))
    return name.removeprefix(".")


def _snake(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text).strip("_")


def stem(name: str) -> str:
    """A name without its dotted or indexed tail."""
    return re.split(r"[.\[]", name, maxsplit=1)[0]


class Vocabulary:
    """The column names that a reader looks for, however they are spaced or capitalised."""

    def __init__(
        self,
        names: Iterable[str],
        required: Iterable[str] = (),
        *,
        paths: bool = False,
        items: Iterable[str] = (),
        labels: Iterable[str] = (),
    ) -> None:
        """A heading may pick one of the `items` in brackets, where it would otherwise give a unit.

        `labels` are further names, of columns that hold text.
        """
        self._labels = frozenset(labels)
        self.paths = paths
        self._items = {item.casefold() for item in items}
        self.required = frozenset(required)
        stems = (stem(name) if paths else name for name in (*self._labels, *names))
        self._known = {name.replace("_", "").lower(): name for name in stems}

    def name(self, heading: str) -> str:
        """The normal form of a heading, spelled as the known name if it is one."""
        heading, item = self._split_item(heading[:200])
        name = normalise(heading, paths=self.paths)
        start = stem(name)
        return self._known.get(start.replace("_", ""), start) + name[len(start) :] + item

    def _split_item(self, heading: str) -> tuple[str, str]:
        """A heading without the item that it picks, and that item in brackets.

        A misspelt item counts as one, to be refused later: read as a unit, it would set every item.
        """
        for text in (_UNIT.sub("", heading), heading) if self._items else ():
            match = _BRACKETED.fullmatch(text)
            if match and self.knows(normalise(match[1])) and not _INDEX.search(text):
                item = (match[3] or match[4]).strip()
                folded, subscript = item.strip("'\"").casefold(), bool(match[3]) and not match[2]
                if subscript or folded in self._items or get_close_matches(folded, self._items, 1, 0.75):
                    return match[1], f"[{item!r}]" if item.isdigit() else f"[{item}]"
        return heading, ""

    def _read(self, heading: str) -> tuple[str, str]:
        """A heading's name and unit. Beside a known name the unit needs no brackets: "Setup time in minutes"."""
        name = self.name(heading)
        if not self.knows(name) and (split := self._split_unit(heading[:200])):
            return split
        return name, _bracketed_unit(heading, name)

    def _split_unit(self, heading: str) -> tuple[str, str] | None:
        letters = re.sub(r"[\W_]+", "", heading).lower()
        if not any(known in letters for known in self._known):
            return None
        first, _, rest = heading.replace("_", " ").partition(" ")
        cuts = [(heading[: gap.start()], heading[gap.start() :]) for gap in re.finditer(r"(?<=[^\W_])[\W_]", heading)]
        for start, unit_text in (*cuts, (rest, f"{first} {_bracketed_unit(rest)}")):  # the last for "Annual ..."
            name, unit = self.name(start), read_unit(unit_text.strip(" _,"))
            plausible = unit.per or not unit.time or is_duration(name)  # demand_rate_min is a minimum
            if self.knows(name) and name not in self._labels and unit.understood and plausible:
                return name, unit.text.replace("_", " ")
        return None

    def columns(self, headings: Sequence[str]) -> tuple[list[str], list[str]]:
        """A header's names and units. Headings that differ only in their units keep them in their names."""
        plain = [self.name(heading) for heading in headings]
        counts = Counter(plain)
        names, units = [], []
        for heading, name in zip(headings, plain, strict=True):
            read, unit = self._read(heading)
            if read != name and read in counts:  # as holding_cost_per_year beside holding_cost
                read, unit = name, _bracketed_unit(heading, name)
            if counts[read] > 1 and not self.knows(read):
                read = normalise(heading, paths=self.paths, keep_unit=True)
            names.append(read)
            units.append(read_unit(unit).text)
        return names, units

    def holds_figures(self, name: str) -> bool:
        """Whether numbers are looked for under this name. If no column of them is named, any may hold them."""
        if all(known in self._labels for known in self._known.values()):
            return name not in self._labels
        return self.knows(name) and name not in self._labels

    def knows(self, name: str) -> bool:
        """Whether a normalised name is looked for."""
        return stem(name).replace("_", "").lower() in self._known

    def found(self, cells: Sequence[Cell]) -> set[str]:
        """The known names in a row."""
        return {name for cell in cells if cell != "" and self.knows(name := self._read(to_text(cell))[0])}

    def score(self, cells: Sequence[Cell]) -> tuple[int, int]:
        """How like the header a row is: first by known names, then by cells of text."""
        words = sum(isinstance(cell, str) and cell != "" and not read_numeral(cell) for cell in cells)
        return len(self.found(cells)), words

    def header(self, head: Sequence[Record]) -> Record:
        """The first of the rows most like a header, leaving out those that are data under an earlier one."""
        rows = [record for at, record in enumerate(head) if not self._is_data(record[1], head[:at])]
        return max(rows, key=lambda row: (self.score(row[1]), len(row[1]) - row[1].count("")), default=(0, []))

    def _is_data(self, cells: Sequence[Cell], above: Sequence[Record]) -> bool:
        """Whether a row's figures all stand under an earlier row's cells. It may yet hold a name that is sought."""
        figures = [at for at, cell in enumerate(cells) if is_figure(cell)]
        if len(figures) > 2 and not any(cell != "" for cell in cells[: figures[0]]):
            del figures[0]  # an item's code, under the empty corner of a wide table
        if not figures or not any(len(row) > figures[-1] and all(row[at] != "" for at in figures) for _, row in above):
            return False
        names = {normalise(cell) for cell in cells if isinstance(cell, str)}
        return len(self.found(cells)) < 2 and names.isdisjoint(DATE_HEADINGS + PERIOD_HEADINGS)


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return cell != "" and bool(read_numeral(cell) or read_date(cell))


def misspelling_of(name: str, absent: Iterable[str]) -> str | None:
    """The name in `absent` that `name` seems meant for: mistyped, shortened, reordered or added to."""
    words = [_SYNONYMS.get(word, word) for word in name.replace("set_up", "setup").split("_")]
    likely = []
    for candidate in absent:
        parts = candidate.split("_")
        likeness = SequenceMatcher(None, "_".join(words), candidate).ratio()
        covered = all(any(_shortens(word, part) for word in words) for part in parts)
        shortened = words == parts[:1] or (len(words) > 1 and _is_timed(words, parts[0]))
        if likeness >= 0.82 or (len(parts) > 1 and (covered or shortened)):
            likely.append((likeness, candidate.endswith("_rate"), candidate))
    return max(likely)[-1] if likely else None


def _is_timed(words: Sequence[str], first: str) -> bool:
    """Whether the words are `first` and a unit of time, as "daily demand" is."""
    unit = read_unit(" ".join(word for word in words if word != first))
    return first in words and unit.understood and bool(unit.per)


def _shortens(word: str, whole: str) -> bool:
    return word == whole or (len(word) >= 3 and whole.startswith(word))
