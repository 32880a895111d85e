"""Compare the methods and measure speed. Exits with 1 if costs disagree, and never for a time."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from benchmarks import families, machine, methods, methods_report, plots, speed, speed_report, stages
from benchmarks.agreement import Agreement
from formulations.display.figures import picture_bytes
from formulations.files.atomic import write_whole

PROGRAM = "python -m benchmarks"


def _methods(out: Path, quick: bool, agreement: Agreement) -> str:
    repeats = 1 if quick else 3
    results = methods.run(families.instances(quick=quick), repeats, agreement)
    _save(results, out / "methods.csv")
    write_whole(out / "error-against-time.png", picture_bytes(plots.error_against_time(results), "png"))
    return methods_report.report(results, repeats)


def _speed(out: Path, quick: bool, agreement: Agreement) -> str:
    sizes = speed.QUICK if quick else speed.FULL
    targets, spent = speed.run(sizes, agreement), stages.resolve_stages(5 * sizes.repeats)
    _save(speed_report.table(targets, sizes), out / "speed.csv")
    _save(pd.DataFrame(spent.items(), columns=["stage", "milliseconds"]), out / "re-solve.csv")
    return speed_report.report(targets, spent, sizes)


PARTS: dict[str, Callable[[Path, bool, Agreement], str]] = {"speed": _speed, "methods": _methods}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _options(arguments)
    facts, agreement = machine.describe(), Agreement()
    _save(pd.DataFrame(facts.items(), columns=["name", "value"]), options.out / "machine.csv")
    chosen = [part for name, part in PARTS.items() if name in (options.parts or PARTS)]
    sections = [part(options.out, options.quick, agreement) for part in chosen]
    command = " ".join([PROGRAM, *options.parts, *["--quick"] * options.quick])
    setting = "; ".join(f"{name}: {value}" for name, value in facts.items())
    text = "\n\n".join(["# Benchmarks", f"Measured by `{command}`, with {setting}.", str(agreement), *sections])
    write_whole(options.out / "benchmarks.md", f"{text}\n".encode())
    print(text.encode(encoding := sys.stdout.encoding or "utf-8", "backslashreplace").decode(encoding))
    return int(bool(agreement.failures))


def _save(table: pd.DataFrame, path: Path) -> None:
    write_whole(path, table.to_csv(index=False).encode())


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=PROGRAM, description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{' or '.join(PARTS)}; by default both")
    parser.add_argument("--quick", action="store_true", help="a small slice, to test agreement")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="default: %(default)s")
    options = parser.parse_intermixed_args(arguments)
    for name in set(options.parts) - set(PARTS):
        parser.error(f"there is no part {name!r}. Choose {' or '.join(PARTS)}.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.out}: {error.strerror}.")
    return options


if __name__ == "__main__":
    sys.exit(main())
