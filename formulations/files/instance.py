"""Instance files: TOML in, the arguments of a problem out.

Only the file's outline is checked here: its keys, its format version, and that it names a model. What the values
mean is left to `api/`.
"""

from __future__ import annotations

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from formulations import limits
from formulations.errors import InputError, brief, nearest, suggestion
from formulations.files.text import read_text

FORMAT_VERSION = 1
_TABLES = ("parameters", "constants", "variables", "constraints", "costs", "quantities", "fix", "units")
_KEYS = ("model", "form", "objective", "items", "format_version", *_TABLES)


def read_instance(path: Path) -> dict[str, Any]:
    """The file's keys, with every table present."""
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f'{path.name} is a table. Name it in an instance file: model = "common-cycle", items = "{path.name}".'
        )
    text = read_text(path, limit=limits.INSTANCE_BYTES)
    try:
        found = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name} nests its lists too deeply. Flatten them.") from None
    except ValueError as error:
        _refuse_invisible(path, text, str(error))
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Put expressions and paths in straight quotes, "
            "write paths with / and numbers with a decimal point."
        ) from None
    for key in found:
        if key not in _KEYS:
            hint = suggestion(key, _KEYS)
            hint = hint if nearest(key, _KEYS) else f"If it is a parameter, put it under [parameters]. {hint}"
            raise InputError(f"unknown key {brief(key)} in {path.name}. {hint}")
    if found.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path.name} has a format_version other than {FORMAT_VERSION}. Upgrade epq-formulations.")
    if not isinstance(found.get("model"), str):
        raise InputError(f'{path.name} names no model. Begin it with a line such as model = "single-item".')
    for table in _TABLES:
        if not isinstance(found.setdefault(table, {}), dict):
            raise InputError(f"{table} = {brief(found[table])}: it must be a table, headed [{table}].")
    if not any("profit" in found[table] for table in _TABLES):
        for table in (table for table in _TABLES[1:] if found[table].get("objective") == "profit"):
            raise InputError(f'objective = "profit" stands under [{table}]. Move it above the first [table].')
    return found


def _refuse_invisible(path: Path, text: str, complaint: str) -> None:
    """Name the character at which TOML stopped, if it is one that looks like a space or like nothing."""
    if place := re.search(r"line (\d+), column (\d+)", complaint):
        line, column = map(int, place.groups())
        for sign in "".join(text.split("\n")[line - 1 : line])[column - 1 :].lstrip(" \t")[:1]:
            if unicodedata.category(sign) in ("Zs", "Zl", "Zp", "Cf"):
                name = unicodedata.name(sign, "hidden character").lower()
                raise InputError(
                    f"{path.name} is not valid TOML: line {line}, column {column} has a {name} (U+{ord(sign):04X}), as"
                    " text from a web page or a word processor may. Delete it, or type a plain space there."
                ) from None
