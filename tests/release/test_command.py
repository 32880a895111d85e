"""The commands, flags, exit codes, JSON keys and CSV columns of the release. More may be added."""

import csv
import json
import shutil
from pathlib import Path

import click
import pytest

from formulations.cli import epq, main

RELEASE = Path(__file__).parent
COMMANDS = json.loads((RELEASE / "commands.json").read_text(encoding="utf-8"))
OUTPUTS = json.loads((RELEASE / "outputs.json").read_text(encoding="utf-8"))
KINDS = {dict: "object", list: "list", str: "text", bool: "boolean", int: "number", float: "number"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(RELEASE / "data", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def usage(name):
    """A command's options by flag, and its arguments by position."""
    root = click.Context(epq, **epq.context_settings)
    command = epq if name == "epq" else epq.get_command(root, name)
    assert command, f"epq {name} is gone"
    # Defaults are read from a parse of no arguments, as the command would get them.
    context = command.make_context(name, [], parent=root, resilient_parsing=True)
    found, position = {}, 0
    for p in command.get_params(context):
        option = isinstance(p, click.Option)
        position += not option
        default = context.params.get(p.name)
        facts = {
            "values": 0 if option and p.is_flag else p.nargs,
            "repeats": p.multiple,
            "required": p.required,
            "default": default if isinstance(default, str | int | float) and default is not False else None,
        }
        found |= dict.fromkeys([*p.opts, *p.secondary_opts] if option else [f"argument {position}"], facts)
    return found


def shape(value, path="$"):
    """Each path into a JSON value, and each with the kind of value there unless that is null."""
    found = {path} if value is None else {path, f"{path}: {KINDS[type(value)]}"}
    if isinstance(value, dict):
        return found.union(*(shape(entry, f"{path}.{key}") for key, entry in value.items()))
    if isinstance(value, list) and path not in ("$.warnings", "$.local_optima"):  # the search decides on these
        return found.union(*(shape(entry, f"{path}[]") for entry in value))
    return found


def header(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return next(csv.reader(stream))


@pytest.mark.parametrize("name", COMMANDS)
def test_commands_keep_their_flags(name):
    old, new = COMMANDS[name], usage(name)
    assert old.keys() <= new.keys()
    for flag, was in old.items():
        assert new[flag]["values"] == was["values"], flag
        assert new[flag]["repeats"] or not was["repeats"], flag
        by_model = flag == "--method" and new[flag]["default"] is None  # ipopt, for every model of the release
        assert was["required"] or by_model or new[flag]["default"] == was["default"], flag
    assert not [flag for flag, now in new.items() if now["required"] and not old.get(flag, {}).get("required")]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("solve plant.toml", 0),
        ("models", 0),
        ("new single-item mine.toml", 0),
        ("--version", 0),
        ("solve absent.toml", 2),
        ("solve plant.toml --no-such-flag", 2),
        ("solve plant.toml --set setup_cost=-1", 2),
        ("solve single_item.toml --method shooting", 2),
        ("solve plant.toml --fix cycle_time=0.1", 3),
        ("solve time_varying.toml --time-limit 1e-6", 4),
    ],
)
def test_exit_codes(folder, line, code):
    assert main(line.split()) == code


@pytest.mark.parametrize("line", OUTPUTS)
def test_outputs_keep_their_keys_and_columns(folder, capfd, line):
    old = OUTPUTS[line]
    assert main(line.split()) == 0
    assert not set(old["json"]) - shape(json.loads(capfd.readouterr().out))
    if "columns" in old:
        assert [name for name in header(folder / "out.csv") if name in old["columns"]] == old["columns"]
