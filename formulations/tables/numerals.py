"""The ways in which one cell can be read as a number.

A cell may carry thousands separators, a currency or a percent sign. It is read under both decimal marks, and
`notation.py` chooses between them.
"""

import math
import re
from typing import NamedTuple

from formulations.tables.cells import Cell, Percentage


class Numeral(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it cannot be."""

    point: float | None
    comma: float | None
    unit: str = ""  # "%" (already applied to the values), a currency, or nothing


_PLAIN = re.compile(r"(-?[0-9]{1,30})(?:([.,])([0-9]{1,30}))?(?: ?([€$£%]))?")
_SIMPLER = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("’ʼ´", "'")
    | dict.fromkeys("−–", "-")
)
CURRENCY = (
    r"(?:US|AU|CA|NZ|HK|[ACRS])?\$|[£¤¥฿\u20a0-\u20c0￥￡円元]|zł|Kč|Ft|lei|руб\.?|[kK]r\.?|Fr\.?|Rs\.?|Rp|RM"
    r"|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|MXN|ZAR|TRY|RUB|KRW|SGD"
    r"|HKD|MYR|IDR|THB|AED|SAR|IRR"
)
_FORMATTED = re.compile(
    rf"(?P<sign>[-+]?) ?(?:(?P<before>{CURRENCY}|%) *(?P<inner>-?))?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?:[eE](?P<power>[-+]?\d{1,3}))?"
    rf"(?: *(?P<after>{CURRENCY}|%))?"
)
_DEBIT = re.compile(r"^(?:\(([^-+()]+)\)|([^-+]*\d)-)$")  # (12) and 12-, as ledgers write a return


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<group>[{group}' ])\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"(?:\d+|{thousands}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+")


_WITH_POINT = _spelling(".", ","), str.maketrans("", "", ",' ")
_WITH_COMMA = _spelling(",", "."), str.maketrans(",", ".", ".' ")


def read_numeral(cell: Cell) -> Numeral | None:
    """What `cell` may mean, or None if it is not a finite number under either decimal mark."""
    if not isinstance(cell, str):
        if isinstance(cell, int | float):
            return Numeral(float(cell), float(cell), "%" if isinstance(cell, Percentage) else "")
        return None
    if plain := _PLAIN.fullmatch(cell):
        return _read_plain(*plain.groups(""))
    return _read_formatted(cell) if len(cell) <= 100 else None


def _read_plain(whole: str, mark: str, fraction: str, unit: str) -> Numeral:
    """A short cut for the commonest spellings, with the same result as `_read_formatted`."""
    power = "e-2" if unit == "%" else ""
    value = float(f"{whole}.{fraction}{power}")
    if not mark:
        return Numeral(value, value, unit)
    grouped = None
    if len(fraction) == 3 and len(digits := whole.lstrip("-")) <= 3 and digits[0] != "0":
        grouped = float(whole + fraction + power)
    return Numeral(value, grouped, unit) if mark == "." else Numeral(grouped, value, unit)


def _read_formatted(text: str) -> Numeral | None:
    text = text if text.isascii() else text.translate(_SIMPLER)
    match = _FORMATTED.fullmatch(_DEBIT.sub(r"-\1\2", text))
    if not match:
        return None
    sign, before, inner, digits, power, after = match.groups("")
    if (sign and inner) or (before and after):
        return None
    unit = before or after
    exponent = int(power or 0) - (2 if unit == "%" else 0)
    point, comma = (
        float(f"{sign or inner}{digits.translate(bare)}e{exponent}") if spelling.fullmatch(digits) else None
        for spelling, bare in (_WITH_POINT, _WITH_COMMA)
    )
    if power and point is not None and comma is not None and point != comma:
        # Nobody groups thousands before an exponent.
        point, comma = (point, None) if "." in digits else (None, comma)
    if (point is None and comma is None) or math.isinf(point or 0) or math.isinf(comma or 0):
        return None
    return Numeral(point, comma, unit)


def hundredth(value: float) -> float:
    """`value` per cent, rounded as if it had been typed as a fraction."""
    digits, _, power = repr(float(value)).partition("e")
    return float(f"{digits}e{int(power or 0) - 2}")
