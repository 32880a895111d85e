"""Text files, however they were saved."""

import pytest

from formulations.errors import InputError, LimitError
from formulations.files.text import read_text

TEXT = 'name = "Crème fraîche"\ncost = "420 €"\n'


@pytest.fixture
def read(tmp_path):
    def read(data, limit=10**6, **settings):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", limit=limit, **settings)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", [TEXT, "name,cost\nЙогурт молочный,4\n一号牛乳,5\n"])
def test_unicode_with_or_without_a_mark(read, mark, codec, text):
    assert read((mark + text).encode(codec)) == text


def test_line_ends(read):
    assert read(b"a\r\nb\rc\n") == "a\nb\nc\n"
    assert read(b"") == ""


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "Größe „Süß“ 5 m³",
        "requeijão, maçã, ação",
        "L’œuf « à » créée",
        "¿Año? £5 ½ 4°C",
        "jäätelö Ø 5µm",
    ],
)
def test_western_text_needs_no_setting(read, text):
    assert read(text.encode("cp1252")) == text


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        ("Сыр", "cp1251"),
        ("Γιαούρτι", "cp1253"),
        ("Masło", "cp1250"),
        ("ヨーグルト", "cp932"),
        ("酸奶", "cp936"),
        ("우유", "cp949"),
        ("ماست", "cp1256"),
        ("Käse", "cp850"),
        ("Crème", "mac-roman"),
    ],
)
def test_other_code_pages_ask_for_the_setting(read, text, codec):
    data = f"name\n{text},1".encode(codec)
    with pytest.raises(InputError, match=r"line 2 .*`encoding`"):
        read(data)
    assert read(data, encoding=codec) == f"name\n{text},1"


def test_one_stray_byte_does_not_garble_the_rest(read):
    with pytest.raises(InputError, match="encoding"):
        read("Crème\n".encode() + "Käse".encode("cp1252"))


def test_a_mark_outranks_the_setting(read):
    assert read(TEXT.encode("utf-8-sig"), encoding="cp1251") == TEXT


@pytest.mark.parametrize("encoding", ["klingon", "hex", "rot13", "", "a\0", "ascii", "undefined"])
def test_a_wrong_encoding(read, encoding):
    with pytest.raises(InputError, match="encoding"):
        read(TEXT.encode(), encoding=encoding)


@pytest.mark.parametrize("data", [b"PK\x03\x04abc", b"%PDF-1.7", bytes(range(256)), bytes(100), b"\0\1\2"])
def test_binary(read, data):
    with pytest.raises(InputError, match="binary"):
        read(data)


def test_the_limit(read):
    assert read(b"abc", limit=3) == "abc"
    with pytest.raises(LimitError, match="limit is 3"):
        read(b"abcd", limit=3)


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), (".", "folder"), ("\0", "valid")])
def test_not_a_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, limit=10)
