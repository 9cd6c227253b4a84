"""Writing scored pairs as a stream, in the corpus format that the output's name shows."""

import json
from collections.abc import Callable, Iterable
from typing import IO, NamedTuple
from xml.sax.saxutils import escape, quoteattr

from foldwise import __version__
from foldwise.arrays.threads import batched
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.formats.common.records import writable
from foldwise.formats.common.registry import by_suffix, formats_that
from foldwise.formats.exchange import po
from foldwise.formats.tables import delimited, workbook

COLUMN_WIDTHS = (70, 70, 8)  # in a workbook
ROW_GROUP = 50_000  # of Parquet


class Row(NamedTuple):
    """The fields are the columns."""

    source: str
    target: str
    score: float


class Languages(NamedTuple):
    source: str | None
    target: str | None


Writer = Callable[[IO[bytes], Iterable[Row], Languages], None]


def _jsonl(output: IO[bytes], rows: Iterable[Row], _: Languages) -> None:
    output.writelines(f"{json.dumps(row._asdict(), ensure_ascii=False)}\n".encode() for row in rows)


def _tsv(output: IO[bytes], rows: Iterable[Row], _: Languages) -> None:
    delimited.write_rows(output, Row._fields, rows, is_csv=False)


def _csv(output: IO[bytes], rows: Iterable[Row], _: Languages) -> None:
    delimited.write_rows(output, Row._fields, rows, is_csv=True)


def _xlsx(output: IO[bytes], rows: Iterable[Row], _: Languages) -> None:
    workbook.write_rows(output, Row._fields, rows, COLUMN_WIDTHS)


def _parquet(output: IO[bytes], rows: Iterable[Row], _: Languages) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.schema({"source": pa.string(), "target": pa.string(), "score": pa.float64()})
    with pq.ParquetWriter(output, schema) as writer:
        for batch in batched(rows, ROW_GROUP):
            writer.write_table(pa.table(list(zip(*batch, strict=True)), schema=schema))


def _xml_text(text: str) -> str:
    return "&#10;".join(escape(writable(line)) for line in text.split("\n"))


def _xml_language(language: str | None) -> str:
    return quoteattr(writable(language or "und").replace("_", "-"))


def _tmx(output: IO[bytes], rows: Iterable[Row], languages: Languages) -> None:
    source_lang, target_lang = map(_xml_language, languages)
    output.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n<tmx version="1.4">\n'
        f'<header creationtool="Foldwise" creationtoolversion="{__version__}" segtype="sentence" o-tmf="Foldwise" '
        f'adminlang="en" srclang={source_lang} datatype="plaintext"/>\n<body>\n'.encode()
    )
    for row in rows:
        output.write(
            f'<tu>\n  <prop type="x-score">{row.score}</prop>\n'
            f"  <tuv xml:lang={source_lang}><seg>{_xml_text(row.source)}</seg></tuv>\n"
            f"  <tuv xml:lang={target_lang}><seg>{_xml_text(row.target)}</seg></tuv>\n</tu>\n".encode()
        )
    output.write(b"</body>\n</tmx>\n")


def _xliff(output: IO[bytes], rows: Iterable[Row], languages: Languages) -> None:
    target_language = f" target-language={_xml_language(languages.target)}" if languages.target else ""
    output.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">\n'
        f'<file original="pairs" datatype="plaintext" source-language={_xml_language(languages.source)}'
        f"{target_language}>\n<body>\n".encode()
    )
    for number, row in enumerate(rows, 1):
        output.write(
            f'<trans-unit id="{number}">\n  <source>{_xml_text(row.source)}</source>\n'
            f'  <target state="translated">{_xml_text(row.target)}</target>\n'
            f"  <note>score: {row.score}</note>\n</trans-unit>\n".encode()
        )
    output.write(b"</body>\n</file>\n</xliff>\n")


def _po(output: IO[bytes], rows: Iterable[Row], languages: Languages) -> None:
    """Each entry has its number as its context, since gettext allows a source only once in each."""
    header = "MIME-Version: 1.0\nContent-Type: text/plain; charset=UTF-8\nContent-Transfer-Encoding: 8bit\n"
    if languages.target:
        header += f"Language: {languages.target.replace('-', '_')}\n"
    output.write(f'msgid ""\nmsgstr {po.quoted(header)}\n'.encode())
    for number, row in enumerate(rows, 1):
        output.write(
            f'\n#. score: {row.score}\nmsgctxt "{number}"\n'
            f"msgid {po.quoted(row.source)}\nmsgstr {po.quoted(row.target)}\n".encode()
        )


WRITERS: dict[str, Writer] = {
    "jsonl": _jsonl,
    "tsv": _tsv,
    "csv": _csv,
    "xlsx": _xlsx,
    "parquet": _parquet,
    "tmx": _tmx,
    "xliff": _xliff,
    "po": _po,
}


def writer_for(location: str, languages: Languages) -> Writer:
    """A name without a suffix, such as `-`, gives JSON Lines."""
    if not compression.suffix(location):
        return _jsonl
    format = by_suffix(location, formats_that("read"))
    if format is None or format.name not in WRITERS:
        raise InputError(
            f"the pairs cannot be written as {location}.\n"
            "End its name with .jsonl, .tsv, .csv, .xlsx, .parquet, .tmx, .xlf or .po."
        )
    if format.name == "tmx" and not all(languages):
        raise InputError(f"{location} is TMX, which names both languages. Give --source-lang and --target-lang.")
    return WRITERS[format.name]
