"""Encodings, in files and in streams."""

import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from burgerctl.formats import text
from tests.driver import burgerctl, refusal

ASCII_BLOCK = "a,b\n" + "1,2\n" * 70_000


def decoded(data, file=None):
    file = file or io.BytesIO(data)
    return text.line_blocks(text.InputStream("x", None, file.read(text._BLOCK_BYTES), file))


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), max_size=200),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_unicode_is_never_taken_for_a_code_page(content, encoding):
    assert b"".join(data for _, data in decoded(content.encode(encoding))).decode() == content


@pytest.mark.parametrize(
    "name", ["T (°C)", "Crème", "µ-silica", "Weißmehl", "açúcar", "smør", "g/cm³", "bœuf €"]
)
def test_what_excel_saves_in_the_west_is_read(name):
    result = burgerctl(
        "convert", stdin=json.dumps({"ingredients": [name]}, ensure_ascii=False).encode("cp1252")
    )
    assert result.recipes == [[name]]
    assert "read as cp1252" in result.err


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("place", [-70, -2, -1, 0, 500])
def test_the_first_accent_may_come_late_and_on_the_edge_of_a_block(encoding, place):
    content = ASCII_BLOCK[: text._BLOCK_BYTES + place] + "é and crème\n" + ASCII_BLOCK
    assert b"".join(data for _, data in decoded(content.encode(encoding))).decode() == content


def test_a_stream_is_not_read_to_its_end_first():
    file = io.BytesIO(("é" + ASCII_BLOCK * 10).encode())
    next(decoded(b"", file))
    assert file.tell() <= 2 * text._BLOCK_BYTES


def test_a_change_of_encoding_is_refused_with_its_line():
    mixed = ("crème,b\n" + "1,2\n" * 50).encode() + "1,2 é\n".encode("cp1252")
    assert "line 52: not in the encoding" in refusal("convert", stdin=mixed)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16-le"])
def test_another_encoding_must_be_named(encoding):
    table = "цемент,песок,вода\n1,2,3\n".encode(encoding)
    assert "--encoding" in refusal("convert", stdin=table)
    assert burgerctl("convert", "--encoding", encoding, stdin=table).recipes == [
        {"цемент": 1, "песок": 2, "вода": 3}
    ]
