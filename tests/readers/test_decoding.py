import pytest

from streambound.errors import InputError
from streambound.readers import ReadOptions
from streambound.readers.source import CHUNK
from tests.readers.helpers import CSV, Pieces, refusal, rows


def table(plan):
    return f"plan,stars\r\n{plan},4\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("piece", [1, 1000])
def test_a_byte_order_mark_settles_the_encoding(encoding, piece):
    data, notes = ("\ufeff" + table("Zoë 😀")).encode(encoding), []
    assert rows(Pieces(data, piece), notes=notes) == [("Zoë 😀", "4")]
    assert rows(data, encoding="cp1252") == [("Zoë 😀", "4")]
    assert notes == []


@pytest.mark.parametrize(
    ("encoding", "plan"),
    [
        ("utf-16-le", "Zoë"),
        ("utf-16-be", "Zoë"),
        ("cp1252", "Liège"),
        ("cp1252", "€€€"),
        ("cp1252", "9 € \u2013 Básico"),
        ("mac-roman", "Crème brûlée"),
        ("mac-roman", "of\xa0Chile"),
        ("cp1250", "Wrocław"),
        ("cp1251", "Москва"),
        ("cp932", "こんにちは"),
    ],
)
def test_a_guess_is_announced(encoding, plan):
    notes = []
    assert rows(table(plan).encode(encoding), notes=notes) == [(plan, "4")]
    (note,) = notes
    assert encoding in note
    assert "--encoding" in note


def test_the_first_odd_byte_may_come_megabytes_in():
    count, notes = CHUNK // 1000 + 50, []
    data = CSV + (b"x" * 997 + b",1\n") * count + "café,2\n".encode("cp1252")
    assert rows(data, notes=notes)[-1] == ("café", "2")
    assert notes[0].startswith(f"in, line {count + 4}: not UTF-8")


@pytest.mark.parametrize("piece", [1, 1000])
def test_a_stray_byte_does_not_split_a_key(piece):
    data, notes = table("café").encode() + "café,4\n".encode("cp1252"), []
    assert rows(Pieces(data, piece), notes=notes) == [("café", "4")] * 2
    assert "line 3" in notes[0]


def test_a_code_page_that_partly_passes_for_utf8_is_not_mixed_with_it():
    notes = []
    rows(table("多焙翟狄" * 3).encode("gbk"), notes=notes)
    assert "reading the input as" in notes[0]


def test_a_stated_encoding_is_obeyed():
    data = table("Zoë").encode("cp850")
    assert rows(data, encoding="cp850") == [("Zoë", "4")]
    assert refusal(data, encoding="utf-8").startswith("in, line 2: the byte 0x89 is not utf-8")
    assert "--encoding" in refusal(data, encoding="utf-16")


def test_utf16_that_is_cut_short():
    assert "line 2" in refusal(table("x").encode("utf-16")[:-5])


def test_binary_data_is_refused():
    assert "binary" in refusal(bytes(range(1, 256)))
    assert "binary" in refusal(bytes(256))


@pytest.mark.parametrize("name", ["idna", "punycode", "hex", "klingon"])
def test_a_codec_that_cannot_read_a_file_is_refused(name):
    with pytest.raises(InputError, match="--encoding"):
        ReadOptions(encoding=name)
