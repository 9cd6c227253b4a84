"""Recognising the formats that cannot be edited yet, whose syntax would break if they were read as plain lines.

A name that plain text could have, such as `corpus.pl`, never decides alone. Nor does content that prose could have.
"""

import json
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.encodings import text_at_start
from foldwise.formats.common.registry import formats_that
from foldwise.storage.paths import InputFile


class Structured(NamedTuple):
    name: str
    is_binary: bool = False
    is_for_machines: bool = False  # so that there is nothing in it to translate

    def refusal(self, file: InputFile) -> InputError:
        start = f"{file.name} is {self.name}"
        if self.is_binary:
            return InputError(
                f"{start}, which Foldwise cannot edit yet.\n"
                "Save it as docx, pptx, xlsx or odt, or as plain text and translate that with --format text."
            )
        editable = next((format for format in formats_that("chunks", "parse") if format.title == self.name), None)
        if editable and self != JSON_LINES:
            return InputError(
                f"{start}, as it seems, although its name does not say so.\n"
                f"Give --format {editable.name}, or --format text to translate each line as it is."
            )
        if self == JSON_LINES:
            return InputError(
                f"{start}, whose syntax would break if its lines were translated.\n"
                "Name the field to translate with --format jsonl --column NAME, or give --format text for plain lines."
            )
        return InputError(
            f"{start}, which Foldwise cannot edit yet: its keys and syntax would be translated too.\n"
            "Convert it to XLIFF or po, or give --format text to translate each line as it is."
        )


def _by_suffix(formats: dict[str, str], is_binary: bool = False) -> dict[str, Structured]:
    """Turn a list of suffixes for each format into a format for each suffix."""
    by_suffix = {}
    for name, suffixes in formats.items():
        for suffix in suffixes.split():
            by_suffix[f".{suffix}"] = Structured(name, is_binary)
    return by_suffix


JSON_LINES = Structured("JSON Lines")
OFFICE = Structured("an office file", is_binary=True)
SOURCE_CODE = Structured("source code")
FOR_MACHINES = Structured("a file for programs to read", is_for_machines=True)
SUFFIXES = _by_suffix(
    {
        "JSON": "json",
        "a kind of JSON": "json5 jsonc geojson webmanifest ipynb xcstrings",
        "JSON Lines": "jsonl ndjson",
        "TOML": "toml",
        "INI": "ini desktop",
        "XML": "xml resx resw xaml plist stringsdict storyboard xib svg rss atom xsd xsl xslt dita ditamap docbook dtd",
        "Markdown with code in it": "mdx rmd qmd",
        "reStructuredText": "rst",
        "AsciiDoc": "adoc asciidoc",
        "LaTeX": "tex latex ltx sty bib",
        "TTML": "ttml dfxp",
        "TMX": "tmx",
        "TBX": "tbx",
        "RTF": "rtf",
        "a style sheet": "css scss sass less",
        "source code": "py pyi js mjs cjs jsx tsx vue svelte java kt kts scala groovy gradle cpp cxx hpp go rb php "
        "swift dart sql bash zsh ps1 cmake",
    }
) | _by_suffix(
    {
        "an office file": "ppt xls xlsm ods odg",
        "EPUB": "epub",
        "InDesign IDML": "idml",
        "PDF": "pdf",
    },
    is_binary=True,
)
# These are codes of languages too, or end the names of plain files for other reasons. So the content must agree.
CODE_SUFFIXES = _by_suffix({"source code": "pl pm ts cs sh ml el sv sc ps rs hs cc lua bat asm c h m r"})
SETTINGS_SUFFIXES = {".cfg", ".conf", ".env", ".lang"}
MACHINE_NAMES = re.compile(
    r"(?i)(?:robots|ads|app-ads|security|humans|llms(?:-full)?|sitemap|CMakeLists)\.txt"
    r"|CNAME|Makefile|Dockerfile|_redirects|_headers|google[0-9a-f]{16}\.html"
)
_PACKAGE_LISTS = re.compile(r"(?i)(?:[\w-]+-)?(?:requirements|constraints)[\w.-]*\.txt")
_PACKAGE = re.compile(r"-.*|[\w.\[\],-]+\s*(?:[=<>~!]=?=?\s*\d.*|[@;#].*)?|\S+://\S+")

_XML_PROLOG = r"(?:<[?!][^>]*>\s*)*+"
STARTS = {
    "TMX": _XML_PROLOG + r"<tmx[\s>]",
    "TBX": _XML_PROLOG + r"<(?:tbx|martif)[\s>]",
    "XML": r"<\?xml\s+version|<!DOCTYPE\s+\w|<svg\s+xmlns",
    "SubStation subtitles": r"\[Script Info\]\r?\n",
    "RTF": r"\{\\rtf\d",
    "LaTeX": r"(?:%.*\n\s*)*+\\documentclass[\[{]",
    "source code": r"#! ?/\w+/|<\?php\s",
    "YAML": r"%YAML \d|(?:#.*\n\s*)*+(?:---\s*\n)?[a-z][\w-]*:[ \t]*\r?\n +[a-z][\w-]*:[ \t]*\r?\n +[\w-]+:\s",
}
_COMMENT = re.compile(r"[#;!]|//|/\*|\*")
_SECTION = re.compile(r"\[+[\w. \"-]+\]+")
_ASSIGNMENT = re.compile(r"[A-Za-z_][\w.\[\]@-]+\s*=.*")
_KEYED = re.compile(r"[A-Za-z]\w*(?:[._-]\w+)+\s*=.*|[a-z]\w+=\S.*")
_APPLE_STRING = re.compile(r'"(?:[^"\\]|\\.)*"\s*=\s*".*";.*')
_CODE = re.compile(
    r"""(?x)
    [{}\])]+[;,]? | .*(?:\s\{|\w\(.*\);)
    | (?:[A-Za-z][\w<>\[\]]*\s+){0,4}[\w$@%.\[\]]+\s*(?:=|:=|<-)\s*(?:.*["'\])\d];|\S+;
        |"[^"]*"|'[^']*'|[\[{(]|[\w.$]+\(.*\))
    | (?:using|use|package|import|require)\s+[\w.:]+; | import\s.*["'].* | \#(?:include|define|pragma)\b.*
    | export\s+(?:default|const|function|class|interface|type|\*|\{|[A-Z_]+=).* | (?:my|our)\s+[$@%]\w.*
    | (?:print|say|echo|printf)\s*[("'$].* | (?:local\s+)?function\s+[\w.:]+\(.* | \((?:defun|defvar|setq)\s.*
    | @echo\s.* | set\s+-\w+ | fi | esac
    """
)
CODE_SHARE = 0.3  # of the lines of a file whose name may be that of source code
LONGEST_JUDGED = 500  # characters of a line


def _is_json(text: str) -> bool:
    try:
        value = json.loads(text, strict=False, parse_int=float)
    except (ValueError, RecursionError):
        return False
    if isinstance(value, list):
        return len(value) > 1 or any(isinstance(item, dict) for item in value)
    return isinstance(value, dict) and bool(value)


def _json_format(text: str, lines: list[str]) -> Structured | None:
    if not text.startswith(("{", "[")):
        return None
    if len(lines) > 1 and all(line.startswith("{") and _is_json(line) for line in lines[: max(len(lines) - 1, 2)]):
        return JSON_LINES
    # We may have only the start of the file. Prose could quote an object, but would close it.
    opens = re.match(r'(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\n\s*"', text) and lines[0].count("}") <= lines[0].count("{")
    stays_open = lines[0] in ("{", "[") or lines[0].count("{") > lines[0].count("}")
    return Structured("JSON") if _is_json(text) or (opens and stays_open) else None


def _is_element(lines: list[str]) -> bool:
    """Return whether this is XML without a declaration. Lines of text with tags have no element around them all."""
    root = re.fullmatch(r"<([\w:.-]+)(?:\s[^<>]*)?>", lines[0])
    return bool(root and len(lines) > 2 and lines[1].startswith("<") and lines[-1] == f"</{root[1]}>")


def _by_lines(lines: list[str], name: str) -> Structured | None:
    suffix = compression.suffix(name)
    statements = [line[:LONGEST_JUDGED] for line in lines if not _COMMENT.match(line)]
    if not statements:
        return None

    def share(pattern: re.Pattern[str]) -> float:
        return sum(bool(pattern.fullmatch(line)) for line in statements) / len(statements)

    if _PACKAGE_LISTS.fullmatch(Path(name).name) and share(_PACKAGE) > 0.9:
        return FOR_MACHINES
    if suffix in CODE_SUFFIXES and share(_CODE) >= CODE_SHARE:
        return SOURCE_CODE
    if share(_APPLE_STRING) > 0.9:
        return Structured("Apple .strings")
    has_settings = share(_ASSIGNMENT) > 0 and share(_ASSIGNMENT) + share(_SECTION) > 0.9
    if has_settings and (_SECTION.fullmatch(statements[0]) or suffix in SETTINGS_SUFFIXES):
        return Structured("INI")
    if len(statements) > 1 and share(_KEYED) > 0.9:
        return Structured("Java properties")
    return None


def _is_office_archive(file: InputFile) -> bool:
    try:
        with zipfile.ZipFile(file.path) as archive:
            return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def binary_format(file: InputFile) -> Structured | None:
    """Return a file's binary format, if it has one. Ask this first: such files cannot be opened as a stream of text."""
    named = SUFFIXES.get(compression.suffix(file.name))
    if named and named.is_binary:
        return named
    if _is_office_archive(file) or compression.head(file, 4) == b"\xd0\xcf\x11\xe0":
        return OFFICE
    return None


def text_format(file: InputFile) -> Structured | None:
    """Return a file's structured text format, or None for plain text and for binary data."""
    suffix = compression.suffix(file.name)
    named = SUFFIXES.get(suffix)
    if named and suffix not in (".xml", ".json"):
        return named
    text = (text_at_start(file) or "").strip()
    if not text:
        return named
    for name, pattern in STARTS.items():
        if re.match(pattern, text):
            return Structured(name)
    uncommented = re.sub(r"(?ms)^/\*.*?(?:\*/|\Z)", "", text).strip() or text
    lines = [line.strip() for line in uncommented.split("\n") if line.strip()]
    if json_format := _json_format(text, lines):
        return json_format
    if named or _is_element(lines):
        return named or Structured("XML")
    return _by_lines(lines, file.name)
