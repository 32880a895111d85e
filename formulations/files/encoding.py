"""Telling a text file's encoding from its bytes.

Spreadsheets save text as UTF-8, UTF-16 or a Windows code page, often without saying which. Unicode and western
European text are recognised. Text that looks like another code page is refused with a request to name it, since a
wrong guess would garble names silently.
"""

import codecs
import re
from collections.abc import Iterator
from typing import BinaryIO

from formulations.errors import InputError, brief

_MARKS = (  # UTF-32 first, since its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\x1f\x8b")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")

# What other encodings look like when read as cp1252, and western European text does not.
_ACCENTED = "À-ÖØ-öø-ÿŠŒŽšœžŸ"
_LETTER = f"A-Za-z{_ACCENTED}"
_GARBLED = re.compile(
    "|".join(
        (
            "[\ufffdƒˆ˜¤¦¨¬¯¸‡]",  # unassigned bytes, and signs that nobody types
            "[ÂÃÅ][¡-¿€‚„…†‰Š‹ŒŽ˜™š›œžŸ]|â€|â‚¬",  # pieces of UTF-8
            f"[{_ACCENTED}]{{4}}",  # another alphabet
            f"(?<![{_LETTER}])[{_ACCENTED}]{{2,}}(?![{_LETTER}])",
            "[¡-¬®-ÿ]{5}",  # two-byte characters
            f"[¡-ª¬¯±³¶¹¼-¿÷][{_ACCENTED}][¡-¿]|[{_ACCENTED}][¡-¨¬¯±¶¹¼-¿÷]",
            f"[{_LETTER}][‚„†‰‹›“”•¡-©«¬±³¶¹»-¿÷][a-zß-öø-ÿ]",  # a sign inside a word
            "[a-z][À-ÖØ-ÞŠŒŽŸ][a-z]",  # a capital inside a word
        )
    )
)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_MEND = (
    'Save it as UTF-8 or, for a table, name its code page in the `encoding` setting, as encoding = "cp1251"'
    " (Cyrillic; cp1250 is central European, cp1252 western, cp932 Japanese, cp936 Chinese, cp949 Korean)."
)


def detect_encoding(stream: BinaryIO, label: str, declared: str | None) -> str:
    """The codec that reads `stream`: by its byte-order mark, else as declared, else by its content."""
    if declared is not None:
        _check_codec(declared)
    head = stream.read(4096)
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    if declared is not None:
        return declared
    if not head.startswith(_SIGNATURES) and (wide := _wide_codec(head)):
        return wide
    if head.startswith(_SIGNATURES) or len(_CONTROL.findall(head)) > 0.02 * len(head):
        raise InputError(f"{label} is a binary file, not text. Save it as plain UTF-8 text.")
    if _is_utf8(stream):
        return "utf-8"
    _check_western(stream, label)
    return "cp1252"


def _check_codec(name: str) -> None:
    try:
        "a".encode(name).decode(name)
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f'Unknown encoding {brief(name)}. Give a name such as "utf-8", "cp1252" or "cp1251".'
        ) from None


def _wide_codec(head: bytes) -> str | None:
    """UTF-16 and UTF-32 give themselves away by where the zero bytes of digits and separators fall."""
    for codec, width, high, low in (
        ("utf-32-le", 4, 2, 0),
        ("utf-32-be", 4, 1, 3),
        ("utf-16-le", 2, 1, 0),
        ("utf-16-be", 2, 0, 1),
    ):
        units = len(head) // width
        share = 0.9 if width == 4 else 0.25
        if head[high::width].count(0) > share * units > 0 and head[low::width].count(0) <= 0.1 * units:
            text = head.decode(codec, "ignore")
            if text and len(_CONTROL.findall(text.encode())) <= 0.02 * len(text):
                return codec
    return None


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    while chunk := stream.read(1 << 16):
        yield chunk + stream.readline(1 << 16)


def _is_utf8(stream: BinaryIO) -> bool:
    try:
        for _ in codecs.iterdecode(_chunks(stream), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _check_western(stream: BinaryIO, label: str) -> None:
    line = 1
    for chunk in _chunks(stream):
        text = chunk.decode("cp1252", "replace")
        seen = set()
        for run in _NOT_ASCII.finditer(text):
            piece = text[max(run.start() - 1, 0) : run.end() + 1]
            if piece not in seen and _GARBLED.search(piece):
                line += text.count("\n", 0, run.start())
                raise InputError(
                    f"{label} is neither UTF-8 throughout nor western European text: line {line} would"
                    f" hold {brief(piece, 30)}. {_MEND}"
                )
            seen.add(piece)
        line += text.count("\n")
