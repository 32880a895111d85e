"""A batch's results file: one CSV line for each finished row, so that any kill leaves it fit to resume.

Lines are only appended, and each is flushed at once. On resuming, a last line that was cut short is dropped, and a
file from another batch is refused.
"""

from __future__ import annotations

import codecs
import errno
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from formulations.errors import InputError
from formulations.files.ledger import require_not_read
from formulations.files.spreadsheets import csv_text


class Journal:
    """An open results file, which knows the rows that it holds already.

    A line begins with the row's number and status, and ends with the batch's fingerprint, the first of its `marks`.
    An editor may have changed the ends of lines, dropped the byte-order mark or added empty lines.
    """

    def __init__(self, path: Path, stream: BinaryIO, header: Sequence[str], marks: Sequence[str], rows: int) -> None:
        self._path, self._stream, self._marks = path, stream, marks
        self.counts: Counter[str] = Counter()
        self._done = bytearray(rows + 1)
        heading = codecs.BOM_UTF8 + _line([*header, "batch"])  # the BOM tells Excel that this is UTF-8
        kept = 0
        stream.seek(0)
        first = stream.readline(len(heading) + 1)
        self._ending = b"\r\n" if first.endswith(b"\r\n") else b"\n"
        if first.removeprefix(codecs.BOM_UTF8) == heading[len(codecs.BOM_UTF8) : -1] + self._ending:
            kept = len(first) + sum(map(self._recall, stream))
        elif not heading.startswith(first.removesuffix(b"\r")):
            raise self._foreign()
        stream.truncate(kept)
        if not kept:
            self._append(heading)

    def has(self, number: int) -> bool:
        return bool(self._done[number])

    def record(self, cells: Sequence[object]) -> None:
        self._append(_line([*cells, self._marks[0]])[:-1] + self._ending)
        self.counts[str(cells[1])] += 1

    def _recall(self, line: bytes) -> int:
        """Count a line as done and give its length; nothing for a last line that a kill cut short."""
        if not line.endswith(b"\n"):
            return 0
        if not line.strip(b", \r\n"):
            return len(line)
        number, _, rest = line.partition(b",")
        ours = line.rstrip().rpartition(b",")[2].decode(errors="replace") in self._marks and number.isdigit()
        if not ours or not 0 < int(number) < len(self._done) or self.has(int(number)):
            raise self._foreign()
        self._done[int(number)] = 1
        self.counts[rest.partition(b",")[0].decode(errors="replace")] += 1
        return len(line)

    def _append(self, data: bytes) -> None:
        with _writing(self._path):
            self._stream.write(data)
            self._stream.flush()

    def _foreign(self) -> InputError:
        return InputError(
            f"{self._path} was made from another problem, table or method, or has been edited. "
            "Resume with the same ones, or choose another results file."
        )


@contextmanager
def open_journal(path: Path, header: Sequence[str], marks: Sequence[str], rows: int) -> Iterator[Journal]:
    require_not_read(path)
    with _writing(path):
        stream = path.open("a+b")
    try:
        with _writing(path):
            _lock(path, stream)
            journal = Journal(path, stream, header, marks, rows)
        yield journal
        with _writing(path):
            os.fsync(stream.fileno())
    finally:
        with _writing(path):
            stream.close()


def require_results_path(path: Path, *, resume: bool) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path.name}: results are written row by row, so the name must end in .csv.")
    if path.exists() and not resume:
        raise InputError(f"{path} exists already. Complete it with --resume, delete it, or choose another.")


def _line(cells: Sequence[object]) -> bytes:
    """Line breaks in a cell are spelled out, so this is always one line."""
    return csv_text((), [cells]).encode()


def _lock(path: Path, stream: BinaryIO) -> None:
    """Two batches on one file would double its rows. The lock ends with the process."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):  # any other means a file system without locks
            raise InputError(f"another batch is writing {path}. Let it finish, or stop it.") from None


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Mend that and resume, or choose another place."
        ) from None
