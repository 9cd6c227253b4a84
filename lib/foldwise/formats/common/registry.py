"""Every format, and what can be done with it. A module is imported only when it is needed, so plain text is quick."""

import importlib
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from foldwise.files import compression
from foldwise.files.encodings import text_at_start
from foldwise.storage.paths import InputFile

Ability = Literal[
    "read",  # (InputFile, ReadingState) -> records: the file is a corpus
    "chunks",  # (DocumentTask) -> chunks: it can be translated
    "parse",  # (its text, a Parsing) -> a tree of keyed strings: it can be translated, and two of them are a corpus
    "write_batch",  # (stream, Batch): `pick` can write one
]
XML_PROLOG = r"(?s)\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\])?\s*>)\s*)*+"
ANDROID = XML_PROLOG + r"<resources(?:\s+[\w:]+=|>\s*<|\s*/>)"
TOOLBOX = r"\s*\\(?:_sh|lx)\s"
QT = XML_PROLOG + r"<TS(?:\s+\w+=|>\s*<)"


class Format(NamedTuple):
    name: str  # as --format has it
    title: str
    module: str  # within this package
    suffixes: str
    abilities: tuple[Ability, ...]
    start: str | None = None  # a pattern for how its text begins, by which it is known under any name
    is_table: bool = False  # whether a column must be named
    is_archive: bool = False
    proof: str | None = None  # if other files have its suffixes too: a pattern for how its text must begin

    def function(self, ability: Ability) -> Callable[..., Any]:
        """Return the module's function of that name. Where formats share a module, it may end with the format's."""
        module = importlib.import_module(f"foldwise.formats.{self.module}")
        return getattr(module, f"{ability}_{self.name}", None) or getattr(module, ability)


BOTH: tuple[Ability, ...] = ("read", "chunks")
FORMATS = {
    format.name: format
    for format in [
        Format("text", "plain text", "prose.lines", ".txt", ("chunks",)),
        Format("po", "gettext", "exchange.catalogs", ".po .pot", BOTH, r'(?:\s*#[^\n]*\n)*+\s*msg(?:id|ctxt)\s+"'),
        Format("mo", "compiled gettext", "exchange.catalogs", ".mo .gmo", ("read",)),
        Format("xliff", "XLIFF", "exchange.xliff", ".xlf .xliff .sdlxliff .mqxliff", (*BOTH, "write_batch"),
               XML_PROLOG + r"<(?:\w+:)?xliff[\s>]"),
        Format("tmx", "TMX", "exchange.tmx", ".tmx", ("read",), XML_PROLOG + r"<(?:\w+:)?tmx[\s>]"),
        Format("tbx", "TBX", "exchange.tbx", ".tbx", ("read",), XML_PROLOG + r"<(?:\w+:)?(?:tbx|martif)[\s>]"),
        Format("lift", "LIFT", "dictionaries.lift", ".lift", ("read",), XML_PROLOG + r"<lift[\s>]"),
        Format("toolbox", "Toolbox", "dictionaries.toolbox", ".sfm .mdf", ("read",), TOOLBOX,
               proof=r"(?ms).*?^\\lx\s"),
        Format("tsv", "TSV", "tables.delimited", ".tsv .tab", (*BOTH, "write_batch"), is_table=True),
        Format("csv", "CSV", "tables.delimited", ".csv", BOTH, is_table=True),
        Format("pipes", "source ||| target", "tables.delimited", "", ("read",)),
        Format("jsonl", "JSON Lines", "tables.jsonl", ".jsonl .ndjson", BOTH, is_table=True),
        Format("parquet", "Parquet", "tables.parquet", ".parquet", BOTH, is_table=True),
        Format("xlsx", "Excel", "tables.workbook", ".xlsx", (*BOTH, "write_batch"), is_table=True, is_archive=True),
        Format("json", "JSON", "apps.json", ".json", ("parse",)),
        Format("arb", "ARB", "apps.json", ".arb", ("parse",), proof=r"\s*\{(?:[^}\n]*\n|.*\}\s*\Z)"),
        Format("yaml", "YAML", "apps.yaml", ".yaml .yml", ("parse",)),
        Format("android", "Android XML", "apps.android", ".xml", ("parse",), ANDROID, proof=ANDROID),
        Format("strings", "Apple .strings", "apps.apple", ".strings", ("parse",)),
        Format("properties", "Java properties", "apps.properties", ".properties", ("parse",)),
        Format("qt", "Qt .ts", "apps.qt", ".ts", ("read", "parse"), QT, proof=QT),
        Format("fluent", "Fluent", "apps.fluent", ".ftl", ("parse",)),
        Format("html", "HTML", "prose.html", ".html .htm .xhtml", ("chunks",),
               r"(?i)\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html[\s>])"),
        Format("markdown", "Markdown", "prose.markdown", ".md .markdown .mdown .mkd", ("chunks",)),
        Format("srt", "SRT", "prose.subtitles", ".srt", ("chunks",), r"\s*\d+[ \t]*\r?\n\d+:\d\d:\d\d[,.]\d+ *-->"),
        Format("vtt", "WebVTT", "prose.subtitles", ".vtt", ("chunks",), r"WEBVTT(?:[ \t].*)?\r?\n(?s:.*?)-->"),
        Format("docx", "Word", "prose.ooxml", ".docx .docm .dotx", ("chunks",), is_archive=True),
        Format("pptx", "PowerPoint", "prose.ooxml", ".pptx .pptm", ("chunks",), is_archive=True),
        Format("odt", "OpenDocument", "prose.opendocument", ".odt .odp", ("chunks",), is_archive=True),
    ]
}  # fmt: skip


def formats_that(*abilities: Ability) -> list[Format]:
    """Return the formats that have any of these abilities."""
    return [format for format in FORMATS.values() if set(abilities) & set(format.abilities)]


def by_suffix(name: str, among: list[Format]) -> Format | None:
    suffix = compression.suffix(name)
    return next((format for format in among if suffix in format.suffixes.split()), None)


def recognised(file: InputFile, among: list[Format]) -> Format | None:
    """Return the format that a file's name shows, or else how its text begins."""
    named = by_suffix(file.name, among)
    if named and not named.proof:
        return named
    text = text_at_start(file) or ""
    if named and named.proof and re.match(named.proof, text):
        return named
    return next((format for format in among if format.start and re.match(format.start, text)), None)
