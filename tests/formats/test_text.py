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


@pytest.mark.parametrize("rows", [1, 3000])
@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("цемент,песок,вода", "cp1251"),
        ("Гипс,Известь,Зола", "cp1251"),
        ("αλεύρι,ζάχαρη,νερό", "cp1253"),
        ("Γύψος,Ασβέστης,Τέφρα", "cp1253"),
        ("цемент,песок,вода", "utf-16-le"),
        ("flour,sugar,milk", "utf-16-le"),
        ("αλεύρι,ζάχαρη,νερό", "utf-16-be"),
        ("a,b,T (°C)", "cp1252"),
        ("a,b,T (°C)", "utf-8"),
    ],
)
def test_a_header_tells_the_encoding_however_many_numbers_follow(header, encoding, rows):
    table = header + "\n" + "1.5,20,3\n" * rows
    assert b"".join(data for _, data in decoded(table.encode(encoding))).decode() == table


def test_another_encoding_must_be_named():
    table = "小麦粉,砂糖,バター\n1,2,3\n".encode("cp932")
    assert "--encoding" in refusal("convert", stdin=table)
    named = burgerctl("convert", "--encoding", "cp932", stdin=table)
    assert named.recipes == [{"小麦粉": 1, "砂糖": 2, "バター": 3}]
