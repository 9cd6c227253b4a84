"""gettext catalogs, as source (po) and compiled (mo).

A new translation is marked fuzzy, under comments that describe it.
"""

import codecs
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import polib

from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.formats.common.chunks import (
    DocumentChunk,
    DocumentTask,
    Edit,
    Encoding,
    edited,
    refuse,
    replacement,
    whole_text,
)
from foldwise.formats.common.records import ReadingState, Record, with_needed_contexts
from foldwise.formats.common.remarks import remarks_on
from foldwise.formats.exchange import po
from foldwise.formats.exchange.plural_forms import plural_forms
from foldwise.storage.paths import InputFile
from foldwise.text.checks import arguments, breaks_c_format
from foldwise.text.segments import Demands, Segment, SourceText

MO_MAGIC = (b"\xde\x12\x04\x95", b"\x95\x04\x12\xde")
MAX_BYTES = 256 << 20  # a catalog is parsed whole
PRINTF_FLAGS = {f"{language}-format" for language in ("c", "objc", "python", "php", "perl", "javascript", "awk", "lua")}
_OUR_COMMENT = re.compile(r"^# Foldwise(?: confidence| doubt)?: .*\n", re.MULTILINE)
Plurals = tuple[int, Callable[[int], int]]  # the number of plural forms, and the function that picks one for a number


class _Message(NamedTuple):
    position: int
    singular: str
    plural: str
    forms: list[str]
    context: str
    reason: str | None = None


def _bytes(file: InputFile) -> bytes:
    data = compression.head(file, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{file.name} is larger than the limit of {MAX_BYTES >> 20} MB for a catalog. Split it.")
    return data


def _charset(data: bytes) -> str | None:
    declared = re.search(rb"Content-Type:[^\n]{0,40}charset=([\w-]+)", data[: 1 << 20])
    try:
        return codecs.lookup(declared[1].decode()).name if declared else None
    except LookupError:  # a template says CHARSET
        return None


def _records(
    file: InputFile, header: dict[str, str], messages: Iterable[_Message], reading: ReadingState
) -> Iterator[Record]:
    reverse = reading.reverses(file, None, header.get("Language", "").split("@")[0].strip() or None)
    _, form_for = po.plural_rule(header.get("Plural-Forms", "")) or po.DEFAULT_PLURAL_RULE
    for position, singular, plural, forms, context, reason in messages:
        numbered = dict(enumerate(forms))
        pairs = [(singular, numbered.get(form_for(1) if plural else 0, ""))]
        if plural and form_for(po.MANY) != form_for(1) and len(forms) > 1:
            pairs.append((plural, numbered.get(form_for(po.MANY), "")))
        for source, target in pairs:
            yield Record(position, *((target, source) if reverse else (source, target)), reason, context or None)


def po_encoding(file: InputFile, given: str | None) -> tuple[str | None, str]:
    """Return the encoding to read a catalog in (None leaves that to detection), and that of its escaped bytes."""
    data = _bytes(file)
    declared = _charset(data)
    # Editors re-save a catalog and leave its header alone, so a declared charset counts only for what is not UTF-8.
    is_utf8 = len(data.decode("utf-8", "ignore").encode()) == len(data)
    fallback = None if is_utf8 or declared == "utf-8" else declared
    return given or fallback, declared or "utf-8"


def _po_message(entry: po.PoEntry) -> _Message:
    reason = None
    if entry.obsolete:
        reason = "obsolete"
    elif "fuzzy" in entry.flags:
        reason = "fuzzy"
    forms = [field.text for field in entry.translations]
    return _Message(entry.line, entry.get("msgid"), entry.get("msgid_plural"), forms, entry.get("msgctxt"), reason)


def _mo_message(position: int, entry: polib.MOEntry) -> _Message:
    plural_forms = [text for _, text in sorted(entry.msgstr_plural.items())]
    return _Message(position, entry.msgid, entry.msgid_plural, plural_forms or [entry.msgstr], entry.msgctxt or "")


def read_po(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    encoding, charset = po_encoding(file, reading.settings.encoding_of("source"))
    entries = list(po.entries_of("\n".join(lines_of([file], encoding)), file.name, charset))
    header = po.header_fields(next((entry.get("msgstr") for entry in entries if entry.is_header), ""))
    messages = (_po_message(entry) for entry in entries if not entry.is_header)
    return with_needed_contexts(_records(file, header, messages, reading))


def read_mo(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    data = _bytes(file)
    try:
        if data[:4] not in MO_MAGIC or not data.endswith(b"\0"):
            raise ValueError("it does not start and end as one")
        catalog = polib.mofile(data, encoding=reading.settings.encoding_of("source") or _charset(data) or "utf-8")
    except (OSError, ValueError, struct.error, IndexError, LookupError) as error:
        raise InputError(f"{file.name} is not a whole gettext catalog ({error}). Compile or copy it again.") from None
    messages = (_mo_message(position, entry) for position, entry in enumerate(catalog, 1))
    return with_needed_contexts(_records(file, catalog.metadata, messages, reading))


def _strings(keyword: str, text: str, line_end: str) -> str:
    """Return a keyword with its text in po syntax: a string for each line."""
    lines = re.findall(r"[^\n]*\n|[^\n]+", text)
    strings = ["", *lines] if len(lines) > 1 else [text]
    return f"{keyword} " + line_end.join(map(po.quoted, strings))


def _with_field(header: str, name: str, value: str) -> str:
    changed, count = re.subn(rf"(?m)^{name}:.*$", lambda _: f"{name}: {value}", header, count=1)
    if count:
        return changed
    if header and not header.endswith("\n"):
        header += "\n"
    return header + f"{name}: {value}\n"


def _header(header: str, task: DocumentTask, has_plurals: bool, is_for_model: bool) -> str:
    """Return the header with the fields that a catalog needs and a template lacks."""
    fields = po.header_fields(header)
    if not is_for_model:
        fields |= {"Language": "", "Plural-Forms": ""}
    language = fields.get("Language") or task.target_lang
    if language and not fields.get("Language"):
        header = _with_field(header, "Language", language.replace("-", "_"))
    if not re.search(r"charset=utf-8", fields.get("Content-Type", ""), re.IGNORECASE):
        header = _with_field(header, "Content-Type", "text/plain; charset=UTF-8")
    if (has_plurals or "Plural-Forms" in fields) and not po.plural_rule(fields.get("Plural-Forms", "")):
        header = _with_field(header, "Plural-Forms", plural_forms(language))
    return header


def _sources(entry: po.PoEntry, plurals: Plurals) -> list[str]:
    """Return the text to translate for each plural form.

    A form that serves 1 and other numbers too, as Russian's does 21, needs the plural's placeholders.
    """
    singular = entry.get("msgid")
    if "msgid_plural" not in entry.fields:
        return [singular]
    plural = entry.get("msgid_plural")
    count, form_for = plurals
    serves_only_one = all(form_for(number) != form_for(1) for number in range(2, 200))
    singular_fits = serves_only_one or (count > 1 and arguments(singular) == arguments(plural))
    return [singular if form == form_for(1) and singular_fits else plural for form in range(count)]


def _comment_starts(entry: po.PoEntry, *prefixes: str) -> list[int]:
    return [comment.start() for comment in entry.comments if comment[0].startswith(prefixes)]


def _comments(segments: list[Segment], line_end: str) -> str:
    """Return our comments on an entry: its origin, its confidence and its doubts. Of plural forms, the worst counts."""
    worst = min(segments, key=lambda segment: segment.match)
    lines = [f"# Foldwise: {worst.label}", *(f"# Foldwise {remark}" for remark in remarks_on(segments))]
    return "".join(line + line_end for line in lines)


def _marked(text: str, entry: po.PoEntry, comments: str, line_end: str) -> str:
    """Return an entry up to its translations, with our comments after the translator's, and with the fuzzy flag.

    Our comments on an earlier translation, which someone has emptied since, are taken out.
    """
    first_keyword = min(field.start for field in entry.fields.values())
    tool_comments = _comment_starts(entry, "#.", "#:", "#,", "#|")
    insertions = [(min([*tool_comments, first_keyword]), comments)]
    if "fuzzy" not in entry.flags:
        if flag_comments := _comment_starts(entry, "#,"):
            insertions.append((flag_comments[-1] + len("#,"), " fuzzy,"))
        else:
            previous_sources = _comment_starts(entry, "#|")
            insertions.append((min([*previous_sources, first_keyword]), f"#, fuzzy{line_end}"))
    parts = []
    position = entry.start
    for place, addition in insertions:
        parts += [_OUR_COMMENT.sub("", text[position:place]), addition]
        position = place
    return "".join(parts) + _OUR_COMMENT.sub("", text[position : entry.translations[0].start])


def _demands(entry: po.PoEntry) -> Demands:
    """A stored translation is used unless msgfmt would refuse it, which checks only what the flags ask for."""
    formats = {flag for flag in entry.flags if flag.endswith("-format") and not flag.startswith("no-")}
    return "line breaks" if not formats else "printf" if formats <= PRINTF_FLAGS else "placeholders"


def _filled(text: str, entry: po.PoEntry, plurals: Plurals, line_end: str) -> Edit:
    """Return the edit that gives an entry its translations."""
    sources = _sources(entry, plurals)
    facts = {"context": entry.get("msgctxt") or None, "demands": _demands(entry)}
    distinct = [SourceText(source, **facts) for source in dict.fromkeys(sources)]

    def write(segments: list[Segment]) -> str:
        is_printf = not PRINTF_FLAGS.isdisjoint(entry.flags)
        if is_printf and any(map(breaks_c_format, distinct, (segment.text for segment in segments))):
            refuse(segments)
        if any(segment.origin == "untranslated" for segment in segments):
            refuse(segments)
            head = text[entry.start : entry.translations[0].start]
            translations = [""] * len(sources)
        else:
            head = _marked(text, entry, _comments(segments, line_end), line_end)
            translations = [segments[distinct.index(SourceText(source))].text for source in sources]
        keywords = [f"msgstr[{form}]" for form in range(len(sources))] if "msgid_plural" in entry.fields else ["msgstr"]
        fields = zip(keywords, translations, strict=True)
        return head + line_end.join(_strings(keyword, translation, line_end) for keyword, translation in fields)

    return Edit(entry.start, entry.translations[-1].end, distinct, write, is_all_or_none=True)


def _needs_translation(entry: po.PoEntry) -> bool:
    return bool(entry.get("msgid")) and not entry.obsolete and not any(field.text for field in entry.translations)


def _without_fuzzy(header: po.PoEntry, line_end: str) -> Iterator[Edit]:
    """A template's header is fuzzy, and some compilers pass over a whole catalog whose header still is."""
    for comment in header.comments:
        flags = [flag.strip() for flag in comment[0].removeprefix("#,").split(",")]
        if comment[0].startswith("#,") and "fuzzy" in flags:
            others = ", ".join(flag for flag in flags if flag != "fuzzy")
            yield replacement(comment.start(), comment.end() + len(line_end), others and f"#, {others}{line_end}")


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    """Return a catalog's chunks, which are always written in UTF-8."""
    given, charset = po_encoding(task.file, task.settings.encoding_of("source"))
    text, encoding = whole_text(task.file, given)
    entries = list(po.entries_of(text, task.file.name, charset))
    line_end = "\r\n" if "\r\n" in text else "\n"

    header_entry = next((entry for entry in entries if entry.is_header), None)
    old_header = header_entry.get("msgstr") if header_entry else ""
    header_line = header_entry.line if header_entry else 1
    old_language = po.header_fields(old_header).get("Language")
    is_for_model = task.check_languages(None, old_language, lambda: header_line)
    header = _header(old_header, task, any("msgid_plural" in entry.fields for entry in entries), is_for_model)
    plurals = po.plural_rule(po.header_fields(header).get("Plural-Forms", "")) or po.DEFAULT_PLURAL_RULE

    edits = [_filled(text, entry, plurals, line_end) for entry in entries if _needs_translation(entry)]
    header_msgstr = _strings("msgstr", header, line_end)
    if not header_entry:
        edits.append(Edit(0, 0, (), lambda _: f'msgid ""{line_end}{header_msgstr}{line_end}{line_end}'))
    elif header != old_header:
        old_fields = header_entry.translations
        edits.append(Edit(old_fields[0].start, old_fields[-1].end, (), lambda _: header_msgstr))
    if header_entry and not old_language:
        edits += _without_fuzzy(header_entry, line_end)
    edits.sort(key=lambda edit: (edit.start, edit.end))
    mark = encoding.mark if encoding.name == "utf-8" else b""
    return edited(text, edits, Encoding(mark, "utf-8"))
