"""Writing a file whole or not at all.

The data goes to a temporary file beside the target, which is then renamed over it. A crash or a full disk therefore
leaves the old file as it was. Links are followed, and an old file's permissions are kept.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path

from formulations.errors import InputError, brief
from formulations.files.ledger import require_not_read


def write_whole(path: str | os.PathLike[str], data: bytes | str) -> None:
    """Write `data` (text as UTF-8) so that `path` holds its old content or all of the new. Inputs are refused."""
    content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
    path = Path(path)
    require_not_read(path)
    try:
        mode = _mode(path)
        if mode is None or stat.S_ISREG(mode):
            _replace(Path(os.path.realpath(path)), content, mode)
        elif stat.S_ISDIR(mode):
            raise IsADirectoryError
        else:  # a pipe or a device must be written to, not replaced
            path.write_bytes(content)
    except IsADirectoryError:
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it, or choose another."
        ) from None
    except PermissionError:
        raise InputError(
            f"Cannot write {path}: permission denied. Close it if it is open, or choose another place."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    except ValueError:
        raise InputError(f"Cannot write {brief(str(path))}: that is not a valid file name.") from None


def _mode(path: Path) -> int | None:
    try:
        return path.stat().st_mode
    except FileNotFoundError:
        return None


def _replace(target: Path, content: bytes, mode: int | None) -> None:
    if mode is not None and not os.access(target, os.W_OK):
        raise PermissionError  # a rename would override the file's write protection
    temporary = target.with_name(f".epq-{os.urandom(8).hex()}.tmp")
    try:
        with temporary.open("xb") as stream:
            if mode is not None:
                with suppress(PermissionError):  # some file systems have no modes
                    temporary.chmod(stat.S_IMODE(mode))
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
