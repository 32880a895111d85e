"""Figures and tables as the report words them."""

from collections.abc import Iterable, Sequence

from formulations.display.wording import worded


def figure(value: float) -> str:
    """Three digits, which is more than a timing can bear."""
    return worded(float(value), 3)


def pipe_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
