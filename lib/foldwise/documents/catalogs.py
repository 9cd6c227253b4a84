"""Filling in gettext catalogs and templates. Each new translation is marked fuzzy, under comments that describe it."""

import functools
import re
from collections.abc import Callable, Iterator

from foldwise.documents.chunks import DocumentChunk, DocumentTask, Edit, Encoding, edited, refuse, whole_text
from foldwise.documents.review import remarks_on
from foldwise.formats import po
from foldwise.formats.catalogs import po_encoding
from foldwise.progress import log
from foldwise.text.checks import arguments, breaks_c_format
from foldwise.text.tokenizer import primary
from foldwise.translation.segments.results import Segment

PRINTF_FLAGS = {f"{language}-format" for language in ("c", "objc", "python", "php", "perl", "javascript", "awk", "lua")}
_OUR_COMMENT = re.compile(r"^# Foldwise(?: confidence| doubt)?: .*\n", re.MULTILINE)
Plurals = tuple[int, Callable[[int], int]]  # the number of plural forms, and the function that picks one for a number


def _listed_forms(language: str | None) -> str:
    """Return a language's Plural-Forms from Babel, whose rules are those of the gettext manual and of CLDR."""
    from babel import Locale, UnknownLocaleError  # slow to import
    from babel.messages.plurals import PLURALS
    from babel.plural import to_gettext

    code = (language or "").replace("-", "_")
    if known := PLURALS.get(code) or PLURALS.get(primary(code) or ""):
        return "nplurals={}; plural={};".format(*known)
    try:
        rule = Locale.parse(primary(code)).plural_form
    except (UnknownLocaleError, ValueError, TypeError):
        log.warning("the plural forms of the model's target language are not known. Check Plural-Forms in the output.")
        return "nplurals=2; plural=(n != 1);"
    return to_gettext(rule) if rule.tags else "nplurals=1; plural=0;"


@functools.cache
def _plural_forms(language: str | None) -> str:
    """Return the Plural-Forms to write for a language.

    CLDR gives French and its kin a third form for whole millions, which their catalogs do not have.
    """
    listed = _listed_forms(language)
    _, form_for = po.plural_rule(listed) or (0, int)
    if form_for(1) == 0 and {form_for(number) for number in range(2, 1000)} == {2}:
        return f"nplurals=2; plural=(n {'!=' if form_for(0) else '>'} 1);"
    return listed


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


def _header(header: str, task: DocumentTask, has_plurals: bool) -> str:
    """Return the header with the fields that a catalog needs and a template lacks."""
    fields = po.header_fields(header)
    language = fields.get("Language") or task.target_lang
    if language and not fields.get("Language"):
        header = _with_field(header, "Language", language.replace("-", "_"))
    if not re.search(r"charset=utf-8", fields.get("Content-Type", ""), re.IGNORECASE):
        header = _with_field(header, "Content-Type", "text/plain; charset=UTF-8")
    if (has_plurals or "Plural-Forms" in fields) and not po.plural_rule(fields.get("Plural-Forms", "")):
        header = _with_field(header, "Plural-Forms", _plural_forms(language))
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


def _filled(text: str, entry: po.PoEntry, plurals: Plurals, line_end: str) -> Edit:
    """Return the edit that gives an entry its translations."""
    sources = _sources(entry, plurals)
    distinct = list(dict.fromkeys(sources))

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
            translations = [segments[distinct.index(source)].text for source in sources]
        keywords = [f"msgstr[{form}]" for form in range(len(sources))] if "msgid_plural" in entry.fields else ["msgstr"]
        fields = zip(keywords, translations, strict=True)
        return head + line_end.join(_strings(keyword, translation, line_end) for keyword, translation in fields)

    return Edit(entry.start, entry.translations[-1].end, distinct, write, is_all_or_none=True)


def _needs_translation(entry: po.PoEntry) -> bool:
    return bool(entry.get("msgid")) and not entry.obsolete and not any(field.text for field in entry.translations)


def chunks(task: DocumentTask) -> Iterator[DocumentChunk]:
    """Return a catalog's chunks, which are always written in UTF-8."""
    given, charset = po_encoding(task.file, task.settings.encoding_of("source"))
    text, encoding = whole_text(task.file, given)
    entries = list(po.entries_of(text, task.file.name, charset))
    line_end = "\r\n" if "\r\n" in text else "\n"

    header_entry = next((entry for entry in entries if entry.is_header), None)
    old_header = header_entry.get("msgstr") if header_entry else ""
    header_line = header_entry.line if header_entry else 1
    task.check_languages(header_line, None, po.header_fields(old_header).get("Language"))
    header = _header(old_header, task, any("msgid_plural" in entry.fields for entry in entries))
    plurals = po.plural_rule(po.header_fields(header).get("Plural-Forms", "")) or po.DEFAULT_PLURAL_RULE

    edits = [_filled(text, entry, plurals, line_end) for entry in entries if _needs_translation(entry)]
    header_msgstr = _strings("msgstr", header, line_end)
    if not header_entry:
        edits.append(Edit(0, 0, (), lambda _: f'msgid ""{line_end}{header_msgstr}{line_end}{line_end}'))
    elif header != old_header:
        old_fields = header_entry.translations
        edits.append(Edit(old_fields[0].start, old_fields[-1].end, (), lambda _: header_msgstr))
    edits.sort(key=lambda edit: (edit.start, edit.end))
    mark = encoding.mark if encoding.name == "utf-8" else b""
    return edited(text, edits, Encoding(mark, "utf-8"))
