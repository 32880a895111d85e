"""Opening users' files, with our own errors for whatever goes wrong.

Only an ordinary file within a size limit is opened, so a pipe cannot hang a read. Each is noted in the ledger,
which keeps results from being written over it.
"""

import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from formulations.errors import InputError, LimitError, brief
from formulations.files.encoding import detect_encoding
from formulations.files.ledger import note_read


def read_text(path: Path, *, limit: int, encoding: str | None = None) -> str:
    """The text of a file of at most `limit` bytes, without a byte-order mark and with LF line ends."""
    with open_text(path, limit=limit, encoding=encoding) as stream:
        return stream.read()


@contextmanager
def open_text(path: Path, *, limit: int, encoding: str | None = None) -> Iterator[TextIO]:
    """The text that `read_text` returns, as a stream."""
    with open_bytes(path, limit=limit) as raw:
        codec = detect_encoding(raw, str(path), encoding)
        raw.seek(0)
        try:
            with io.TextIOWrapper(raw, codec) as stream:
                yield stream
        except UnicodeError:
            raise InputError(
                f"{path} is not valid {codec.removesuffix('-sig')} throughout. Save it again as UTF-8 or,"
                " for a table, give its true code page in the `encoding` setting."
            ) from None


@contextmanager
def open_bytes(path: Path, *, limit: int) -> Iterator[BinaryIO]:
    """An ordinary file of at most `limit` bytes, open for reading."""
    try:
        _check(path, limit)
        note_read(path)
        with path.open("rb") as stream:
            yield stream
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check its name and its folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def _check(path: Path, limit: int) -> None:
    try:
        status = path.stat()
    except ValueError:
        raise InputError(f"{brief(str(path))} is not a valid file name.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder (directory), not a file. Name a file inside it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save its content to a file and name that.")
    if status.st_size > limit:
        raise LimitError(f"{path} has {status.st_size:,} bytes; the limit is {limit:,}. Use a smaller file.")
