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
from formulations.tables.numerals import read_numeral

HEAD_ROWS = 50
"""How many rows with content are searched for the header."""

_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[(?!\s*-?\d+\s*\])[^\[\]]*\]|\bin\s*[%€$£]|[%€$£])$")
_INDEX = re.compile(r"\s*\[\s*(-?\d+)\s*\]")
_BRACKETED = re.compile(r"([^\[(]+?)(\s*)(?:\[([^\[\]]+)\]|\((.+)\))")
_SYNONYMS = (
    dict.fromkeys(("decay", "spoilage", "theta", "θ"), "deterioration")
    | dict.fromkeys(("minutes", "hours", "days", "duration"), "time")
    | {"changeover": "setup", "price": "cost"}
)


def unit_of(heading: str, name: str = "") -> str:
    """The unit that ends a heading, such as "(%)" or "[kg]", or "". An item that its `name` keeps is none."""
    match = _UNIT.search(heading[:200])
    return match[1] if match and not name.endswith(f"[{match[1][1:-1].strip()}]") else ""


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
    ) -> None:
        """A heading may pick one of the `items` in brackets, where it would otherwise give a unit."""
        self.paths = paths
        self._items = {item.casefold() for item in items}
        self.required = frozenset(required)
        stems = (stem(name) if paths else name for name in names)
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

    def names(self, headings: Sequence[str]) -> list[str]:
        """A header's names. Headings that differ only in their units keep them."""
        names = [self.name(heading) for heading in headings]
        counts = Counter(names)
        return [
            normalise(heading, paths=self.paths, keep_unit=True) if counts[name] > 1 and not self.knows(name) else name
            for heading, name in zip(headings, names, strict=True)
        ]

    def knows(self, name: str) -> bool:
        """Whether a normalised name is looked for."""
        return stem(name).replace("_", "").lower() in self._known

    def found(self, cells: Sequence[Cell]) -> set[str]:
        """The known names in a row."""
        return {name for cell in cells if cell != "" and self.knows(name := self.name(to_text(cell)))}

    def score(self, cells: Sequence[Cell]) -> tuple[int, int]:
        """How like the header a row is: first by known names, then by cells of text."""
        words = sum(isinstance(cell, str) and cell != "" and not read_numeral(cell) for cell in cells)
        return len(self.found(cells)), words

    def header(self, head: Sequence[Record]) -> Record:
        """The first of the rows most like a header."""
        return max(head, key=lambda record: self.score(record[1]), default=(0, []))


def misspelling_of(name: str, absent: Iterable[str]) -> str | None:
    """The name in `absent` that `name` seems meant for: mistyped, shortened, reordered or added to."""
    words = [_SYNONYMS.get(word, word) for word in name.replace("set_up", "setup").split("_")]
    likely = []
    for candidate in absent:
        parts = candidate.split("_")
        likeness = SequenceMatcher(None, "_".join(words), candidate).ratio()
        covered = all(any(_shortens(word, part) for word in words) for part in parts)
        if likeness >= 0.82 or (len(parts) > 1 and (covered or words == parts[:1])):
            likely.append((likeness, candidate.endswith("_rate"), candidate))
    return max(likely)[-1] if likely else None


def _shortens(word: str, whole: str) -> bool:
    return word == whole or (len(word) >= 3 and whole.startswith(word))
