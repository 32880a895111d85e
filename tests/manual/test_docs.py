"""The manual's code blocks run, its links lead somewhere, and its limits are the code's."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import formulations as fm
from formulations import limits
from formulations.api import catalogue
from formulations.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
def test_code_blocks_run(page, tmp_path, monkeypatch, capsys):
    """Python blocks share a namespace, whole instances are solved, and `epq` lines of console blocks succeed.

    A text block after either is what it printed.
    """
    for folder in ("data", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(catalogue, "MODELS", dict(catalogue.MODELS))
    namespace, printed = {"__name__": "manual"}, None
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "text" and printed:
            assert set(code.splitlines()) - {"..."} <= set(printed.splitlines())
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml" and code.startswith("model ="):
            Path("instance.toml").write_text(code, encoding="utf-8")
            assert fm.load("instance.toml").solve().check.passed
        elif language == "console":
            for command in re.findall(r"^\$ epq (.*)", code, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command
        printed = capsys.readouterr().out


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_what_the_command_prints(capsys):
    main(["solve", str(ROOT / "data" / "time_varying.toml")])
    shown = next(code for language, code in BLOCK.findall(PAGES[0].read_text(encoding="utf-8")) if language == "text")
    assert set(shown.splitlines()) - {"..."} <= set(capsys.readouterr().out.splitlines())


def test_every_limit_and_public_name_is_documented():
    stated, api = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("limits.md", "api.md"))
    for name in filter(str.isupper, vars(limits)):
        assert re.search(rf"\| {getattr(limits, name):,}\b.*`{name}`", stated), name
    assert [name for name in fm.__all__ if getattr(fm, name) and not re.search(rf"`(fm\.)?{name}\b", api)] == []
