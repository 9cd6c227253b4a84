import bz2
import gzip
import io
import logging
import lzma
import random
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import InputError
from foldwise.files import compression
from foldwise.files.lines import MAX_LINE, lines_of
from foldwise.files.parallel import drift, read_pairs
from foldwise.files.settings import EncodingSettings
from tests.samples import input_file

LINES = ["L’été déjà là…", "", "Ça coûte 5 €, où ?", "fin"]
TEXT = "\n".join(LINES) + "\n"


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("text.txt", data)
    return buffer.getvalue()


def read(folder, content, encoding=None):
    return list(lines_of([input_file(folder, "f.txt", content)], encoding))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_lines(tmp_path, pack, encoding, end):
    for text in (TEXT, TEXT[:-1]):
        assert read(tmp_path, pack(text.replace("\n", end).encode(encoding))) == LINES


@pytest.mark.parametrize("start", ["a", "ab"])
@pytest.mark.parametrize("end", ["", "."])
def test_a_stray_nul_does_not_make_a_file_utf16(tmp_path, start, end):
    with pytest.raises(InputError, match="line 2: this is binary"):
        read(tmp_path, f"{start} title\nOpen the file\0\nSave the file{end}\n".encode())


@pytest.mark.parametrize("text", ["यह एक घर है\n", "これは 家です\n", "Это наш новый дом\n"])
def test_utf16_without_a_mark_is_found_in_any_script(tmp_path, text):
    assert read(tmp_path, text.encode("utf-16-le")) == [text[:-1]]


@pytest.mark.parametrize("piece", [8, 13, 64])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_where_the_pieces_are_cut_changes_nothing(tmp_path, monkeypatch, piece, end):
    monkeypatch.setattr(compression, "CHUNK_BYTES", piece)
    for encoding in ("utf-8", "utf-16"):
        assert read(tmp_path, (TEXT * 5).replace("\n", end).encode(encoding)) == LINES * 5


def test_a_detected_code_page_is_announced(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "foldwise"):
        assert read(tmp_path, b"plain\n" * 300_000 + "Größe\n".encode("latin-1"))[-1] == "Größe"
    assert "f.txt is not UTF-8: reading it as Windows-1252" in caplog.text


@pytest.mark.parametrize("mark", "\r\x0b\x0c\x1c\x85\u2028\u2029")
def test_only_line_ends_end_lines(tmp_path, mark):
    assert read(tmp_path, f"a{mark}b\nc\n") == [f"a{mark}b", "c"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Привет, как дела?", "cp1251"),
        ("Příliš žluťoučký kůň úpěl", "cp1250"),
        ("Zażółć gęślą jaźń, była łąka", "cp1250"),
        ("今日は良い天気ですね", "shift_jis"),
        ("L'été est déjà arrivé", "mac_roman"),
        ("L'été est déjà arrivé", "cp850"),
    ],
)
def test_other_code_pages_are_asked_about_and_not_guessed(tmp_path, text, encoding):
    with pytest.raises(InputError, match=r"(?s)f\.txt, line 2: .*--encoding"):
        read(tmp_path, f"ok\n{text}\n".encode(encoding))
    assert read(tmp_path, f"ok\n{text}\n".encode(encoding), encoding) == ["ok", text]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode() + b"caf\xe9\n", "line 5: these bytes are not valid utf-8"),
        (random.Random(0).randbytes(5000), "binary"),
        (b"text\n\0\0\0\0more", "line 2: this is binary"),
        *[
            (pack(TEXT.encode() * 99)[:-12], "truncated or damaged")
            for pack in (gzip.compress, bz2.compress, lzma.compress, zipped)
        ],
        (b"ok\n" + b"x" * (MAX_LINE + 1) + b"\n", "line 2: this is longer than the limit"),
        (gzip.compress(b"x" * (40 * MAX_LINE), 1), "line 1: this is longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@given(
    st.binary(max_size=60),
    st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ\0"]),
)
def test_any_bytes_give_lines_or_a_clear_error(tmp_path, content, start):
    try:
        assert not any("\n" in line or "\0" in line for line in read(tmp_path, start + content))
    except InputError as error:
        assert "f.txt" in str(error)


@pytest.mark.parametrize("lost", [3, 412, 990])
def test_a_lost_line_is_located(lost):
    random = np.random.default_rng(lost)
    one = random.integers(10, 200, 1000)
    other = np.delete(one * random.uniform(1.0, 1.3, 1000), lost - 1)
    assert abs(drift(one, other) - lost) <= 2
    assert abs(drift(other, one) - lost) <= 2


def test_the_sides_may_differ_in_encoding_and_in_trailing_blank_lines(tmp_path):
    source, target = (
        input_file(tmp_path, "s", "été\n\n\n".encode("cp1252")),
        input_file(tmp_path, "t", "summer".encode("utf-16")),
    )
    assert read_pairs([source], [target], EncodingSettings()) == [("été", "summer")]


def test_errors_in_two_files_do_not_cancel_out(tmp_path):
    short, long = input_file(tmp_path, "short", "a\n"), input_file(tmp_path, "long", "a\nb\n")
    with pytest.raises(InputError, match="short has 1 lines but long has 2"):
        read_pairs([short, long], [long, short], EncodingSettings())
