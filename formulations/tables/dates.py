"""The ways in which one cell can be read as a date.

A cell such as 03/04/24 has a reading for each order of day, month and year. All are returned, and `periods.py`
chooses by the whole column. A week, month, quarter or year stands for its first day.
"""

import datetime
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

from formulations.tables.cells import Cell, to_text

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = (  # English, German, French, Spanish, Italian, Dutch and Portuguese, without accents
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = re.compile(r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+]\d\d:?(?:\d\d)?)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_YEAR = r"(?P<year>[12]\d{3})"
_NAMED = r"(?P<name>[a-z]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_SPELLED = [
    re.compile(pattern)
    for pattern in (
        rf"{_DAY}[-/ ]?(?:de )?{_NAMED},?[-/ ]?(?:de )?(?P<year>\d{{4}}|\d\d)",
        rf"{_NAMED}[-/ ]{_DAY},?[-/ ](?P<year>\d{{4}}|\d\d)",
        rf"{_YEAR}[-/ ]{_NAMED}(?:[-/ ]{_DAY})?",
        rf"{_NAMED},?[-/ ]?{_YEAR}",
        rf"{_YEAR}(?:[-/]| ?m)(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR} ?[年년] ?(?P<month>\d\d?) ?[月월](?: ?(?P<day>\d\d?) ?[日일])?",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
    )
]
_SHORT_MONTH = re.compile(rf"{_NAMED}[- ]'?(?P<year>\d\d)")
_BARE = [  # these could as well be figures
    re.compile(pattern) for pattern in (rf"{_YEAR}(?:(?P<month>\d\d)(?P<day>\d\d)?)?", rf"(?P<month>\d\d?)\.{_YEAR}")
]
_CLOCK = re.compile(r"(?:T|,? +)\d\d?:\d\d.*|(?<=^\d{5})[.,]\d+$")
_SERIAL = re.compile(r"([2-7]\d{4})(?:[.,]\d+)?")


def read_date(cell: Cell, *, bare: bool = False, short_months: bool = False) -> dict[str, datetime.date]:
    """A cell's date under each order of day, month and year that makes it one.

    `bare` admits 20240131, 2024 and a spreadsheet's serial number. `short_months` admits Jan-24.
    """
    if isinstance(cell, datetime.date):
        return dict.fromkeys(ORDERS, cell)
    text = to_text(cell)
    if len(text) > 60:
        return {}
    text = " ".join(unicodedata.normalize("NFKD", text).lower().split())
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if numeric := _NUMERIC.fullmatch(text):
        return _numeric(numeric[1], numeric[3], numeric[4])
    if bare and (serial := _SERIAL.fullmatch(text)):
        return dict.fromkeys(ORDERS, datetime.date(1899, 12, 30) + datetime.timedelta(int(serial[1])))
    for pattern in _SPELLED + (_BARE if bare else []) + ([_SHORT_MONTH] if short_months else []):
        if match := pattern.fullmatch(text):
            with suppress(ValueError, KeyError):
                return dict.fromkeys(ORDERS, _spelled(match.groupdict()))
    return {}


def without_time(cell: Cell) -> Cell:
    """A quick way to drop a time of day, so that the million lines of a till share a few hundred dates."""
    if isinstance(cell, str):
        return _CLOCK.sub("", cell) if len(cell) > 10 else cell
    return int(cell) if isinstance(cell, float) and cell > 20_000 else cell


def month_number(text: str) -> int | None:
    """The month that a name such as "Jan" or "März" stands for, from 1."""
    return _MONTH.get(re.sub("[\u0300-\u036f.]", "", unicodedata.normalize("NFKD", text).lower()))


def week_codes(texts: Collection[str]) -> dict[str, str]:
    """Codes such as 202413 as ISO weeks, "2024-w13", if all are such codes and some cannot be months."""
    weeks = {text: f"{text[:4]}-w{text[4:]}" for text in texts if len(text) == 6 and text.isdigit()}
    fits = len(weeks) == len(set(texts)) and all(map(read_date, weeks.values()))
    return weeks if fits and any(text[4:] > "12" for text in weeks) else {}


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year < 69 else 1900)
    if not 1000 <= year < 3000:
        raise ValueError(digits)
    return year


def _numeric(first: str, second: str, third: str) -> dict[str, datetime.date]:
    readings = {}
    for order in ORDERS:
        parts = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
        with suppress(ValueError):
            readings[order] = datetime.date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    return readings


def _spelled(parts: dict[str, str]) -> datetime.date:
    year = _year(parts["year"])
    if "week" in parts:
        return datetime.date.fromisocalendar(year, int(parts["week"]), 1)
    if "quarter" in parts:
        return datetime.date(year, 3 * int(parts["quarter"]) - 2, 1)
    month = _MONTH[parts["name"]] if "name" in parts else int(parts.get("month") or 1)
    return datetime.date(year, month, int(parts.get("day") or 1))
