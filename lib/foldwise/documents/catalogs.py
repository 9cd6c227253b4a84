"""Filling in gettext catalogs and templates. Each new translation is marked fuzzy, under a comment with its origin."""

import functools
import re
from collections.abc import Callable, Iterator

from foldwise.documents.pieces import Edit, Encoding, Piece, Task, edited, refuse, whole_text
from foldwise.formats import po
from foldwise.formats.catalogs import po_encoding
from foldwise.progress import log
from foldwise.text.checks import arguments, breaks_c_format
from foldwise.text.tokenizer import primary
from foldwise.translation.segments.results import Segment

PRINTF_FLAGS = {f"{language}-format" for language in ("c", "objc", "python", "php", "perl", "javascript", "awk", "lua")}
Plurals = tuple[int, Callable[[int], int]]


def _listed_forms(language: str | None) -> str:
    """From Babel, whose rules are those of the gettext manual and of CLDR."""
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
    """CLDR gives French and its kin a third form for whole millions, which their catalogs do not have."""
    _, form_for = po.plural_rule(listed := _listed_forms(language)) or (0, int)
    if form_for(1) == 0 and {form_for(number) for number in range(2, 1000)} == {2}:
        return f"nplurals=2; plural=(n {'!=' if form_for(0) else '>'} 1);"
    return listed


def _strings(keyword: str, text: str, end: str) -> str:
    lines = re.findall(r"[^\n]*\n|[^\n]+", text)
    return f"{keyword} " + end.join(map(po.quoted, ["", *lines] if len(lines) > 1 else [text]))


def _with_field(header: str, name: str, value: str) -> str:
    changed, count = re.subn(rf"(?m)^{name}:.*$", lambda _: f"{name}: {value}", header, count=1)
    return changed if count else header + "\n" * (header[-1:] not in "\n") + f"{name}: {value}\n"


def _header(header: str, task: Task, has_plurals: bool) -> str:
    """With what a catalog needs and a template lacks."""
    fields = po.header_fields(header)
    language = fields.get("Language") or task.target_lang
    if language and not fields.get("Language"):
        header = _with_field(header, "Language", language.replace("-", "_"))
    if not re.search(r"charset=utf-8", fields.get("Content-Type", ""), re.IGNORECASE):
        header = _with_field(header, "Content-Type", "text/plain; charset=UTF-8")
    if (has_plurals or "Plural-Forms" in fields) and not po.plural_rule(fields.get("Plural-Forms", "")):
        header = _with_field(header, "Plural-Forms", _plural_forms(language))
    return header


def _sources(entry: po.Entry, plurals: Plurals) -> list[str]:
    """Per form. One that serves 1 and other numbers too, as Russian's does 21, needs the plural's placeholders."""
    singular, plural, (count, form_for) = entry.get("msgid"), entry.get("msgid_plural"), plurals
    if "msgid_plural" not in entry.fields:
        return [singular]
    alone = all(form_for(number) != form_for(1) for number in range(2, 200))
    fits = alone or (count > 1 and arguments(singular) == arguments(plural))
    return [singular if form == form_for(1) and fits else plural for form in range(count)]


def _marked(text: str, entry: po.Entry, label: str, end: str) -> str:
    """An entry up to its translations, with our comment after the translator's own, and with the flag."""
    keyword = min(own.start for own in entry.fields.values())
    later = [own.start() for own in entry.comments if own[0][1:2] in (".", ":", ",", "|")]
    edits = [(min([*later, keyword]), f"# Foldwise: {label}{end}")]
    if "fuzzy" not in entry.flags:
        flags = [own.start() + 2 for own in entry.comments if own[0].startswith("#,")]
        previous = [own.start() for own in entry.comments if own[0].startswith("#|")]
        edits.append((flags[-1], " fuzzy,") if flags else (min([*previous, keyword]), f"#, fuzzy{end}"))
    pieces, at = list[str](), entry.start
    for place, addition in edits:
        pieces, at = [*pieces, text[at:place], addition], place
    return "".join(pieces) + text[at : entry.translations[0].start]


def _filled(text: str, entry: po.Entry, plurals: Plurals, end: str) -> Edit:
    sources, stop = _sources(entry, plurals), entry.translations[-1].end
    distinct = list(dict.fromkeys(sources))

    def write(segments: list[Segment]) -> str:
        if PRINTF_FLAGS.intersection(entry.flags) and any(
            map(breaks_c_format, distinct, (own.text for own in segments))
        ):
            refuse(segments)
        if any(own.origin == "untranslated" for own in segments):
            refuse(segments)
            start, texts = text[entry.start : entry.translations[0].start], [""] * len(sources)
        else:
            start = _marked(text, entry, min(segments, key=lambda own: own.match).label, end)
            texts = [segments[distinct.index(source)].text for source in sources]
        keywords = [f"msgstr[{form}]" for form in range(len(texts))] if "msgid_plural" in entry.fields else ["msgstr"]
        return start + end.join(_strings(keyword, own, end) for keyword, own in zip(keywords, texts, strict=True))

    return Edit(entry.start, stop, distinct, write)


def pieces(task: Task) -> Iterator[Piece]:
    """The result is always in UTF-8."""
    given, charset = po_encoding(task.file, task.settings.encoding_of("source"))
    text, encoding = whole_text(task.file, given)
    entries, end = list(po.entries_of(text, task.file.name, charset)), "\r\n" if "\r\n" in text else "\n"
    old = next((entry for entry in entries if entry.is_header), None)
    written = old.get("msgstr") if old else ""
    task.check_languages(old.line if old else 1, None, po.header_fields(written).get("Language"))
    header = _header(written, task, any("msgid_plural" in entry.fields for entry in entries))
    plurals = po.plural_rule(po.header_fields(header).get("Plural-Forms", "")) or (2, lambda number: int(number != 1))
    edits = [
        _filled(text, entry, plurals, end)
        for entry in entries
        if entry.get("msgid") and not entry.obsolete and not any(own.text for own in entry.translations)
    ]
    if not old:
        edits.append(Edit(0, 0, (), lambda _: f'msgid ""{end}{_strings("msgstr", header, end)}{end}{end}'))
    elif header != written:
        edits.append(
            Edit(old.translations[0].start, old.translations[-1].end, (), lambda _: _strings("msgstr", header, end))
        )
    return edited(
        text, sorted(edits, key=lambda edit: edit[:2]), Encoding(encoding.mark * (encoding.name == "utf-8"), "utf-8")
    )
