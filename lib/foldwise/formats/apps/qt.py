"""Qt Linguist's .ts files, which hold both languages. A new translation is marked as unfinished."""

import functools
from collections.abc import Iterator

from foldwise.formats.apps.entries import Entry, Parsing, Value
from foldwise.formats.common.chunks import Edit, line_at, refuse, replacement
from foldwise.formats.common.inline import escaped
from foldwise.formats.common.records import UNREVIEWED, ReadingState, Record
from foldwise.formats.common.xmltree import Element, setting_attributes, xml_text
from foldwise.formats.common.xmltree import parse as parse_xml
from foldwise.formats.exchange import po
from foldwise.formats.exchange.plural_forms import plural_forms
from foldwise.storage.paths import InputFile
from foldwise.text.checks import arguments
from foldwise.text.segments import Segment, SourceText
from foldwise.text.tokenizer import primary

# How many forms Qt has, where that differs from gettext. The second value is the form for 1.
OWN_FORMS = {"tr": (1, 0), "hu": (1, 0), "fa": (1, 0), "cy": (5, 1), "mk": (3, 0), "sk": (3, 0), "ga": (3, 0)}
GONE = ("obsolete", "vanished")


@functools.cache
def _forms_of(language: str | None) -> tuple[int, int, bool]:
    """Return the number of plural forms, the one for 1, and whether that serves no other number."""
    count, form_for = po.plural_rule(plural_forms(language)) or po.DEFAULT_PLURAL_RULE
    count, singular = OWN_FORMS.get(primary(language) or "", (count, form_for(1)))
    return count, singular, count > 1 and all(form_for(number) != form_for(1) for number in range(2, 200))


def _text_of(element: Element | None) -> str:
    variant = element.child("lengthvariant") if element else None
    return (variant or element).text() if element else ""  # type: ignore[union-attr]


def _sources(message: Element, written: list[str], is_template: bool, language: str | None) -> list[str]:
    """Return the text to translate for each form. A template in the source language may have its own plural forms."""
    source = _text_of(message.child("source"))
    if message.attributes.get("numerus") != "yes":
        return [source]
    count, singular, serves_only_one = _forms_of(language)
    if not is_template and len(written) > 1:
        count = len(written)
    one, many = (written[0], written[-1]) if is_template and written and all(written) else (source, source)
    one_fits = serves_only_one or (count > 1 and arguments(one) == arguments(many))
    return [one if form == singular and one_fits else many for form in range(count)]


def _value(text: str, message: Element, is_template: bool, language: str | None) -> Value | None:
    translation = message.child("translation")
    state = translation.attributes.get("type") if translation else None
    if translation is None or state in GONE:
        return None
    has_forms = message.attributes.get("numerus") == "yes"
    written = list(map(_text_of, translation.children("numerusform") if has_forms else [translation]))
    sources = _sources(message, written, is_template, language)
    old = text[translation.start : translation.end]
    indent = text[max(translation.start - 200, 0) : translation.start].rpartition(">")[2]

    def write(segments: list[Segment]) -> str:
        if any(segment.origin == "untranslated" for segment in segments):
            refuse(segments)
        texts = ["" if segment.origin == "untranslated" else segment.text for segment in segments]
        is_mere_copy = texts == sources and any(segment.origin != "memory" for segment in segments)
        if texts == written or (is_mere_copy and not any(written)):
            return old
        content = escaped(texts[0])
        if has_forms:
            content = (
                "".join(f"{indent and indent + '    '}<numerusform>{escaped(form)}</numerusform>" for form in texts)
                + indent
            )
        return f'<translation type="unfinished">{content}</translation>'

    def edit(key: str | None) -> Edit:
        if (any(written) and not is_template) or not sources[0].strip():
            return replacement(translation.start, translation.end, old)
        texts = [SourceText(source, context=f"{key}/{form}") for form, source in enumerate(sources)]
        return Edit(translation.start, translation.end, texts, write, is_all_or_none=True)

    by_form = [{str(form): one for form, one in enumerate(side)} for side in (sources, written)]
    return Value(edit, by_form[0], by_form[1], UNREVIEWED if state == "unfinished" else None)


def _root(text: str, parsing: Parsing) -> Element:
    root = parse_xml(text).child("TS")
    if root is None:
        raise parsing.error(text, 0, "this is XML, but it has no <TS>")
    return root


def parse(text: str, parsing: Parsing) -> Entry:
    root = _root(text, parsing)
    declared = root.attributes.get("language")
    source_language = root.attributes.get("sourcelanguage") or parsing.source_lang or "en"
    is_template = primary(declared) == primary(source_language) != primary(parsing.target_lang)
    line = functools.partial(line_at, text, root.start)
    is_for_model = parsing.check_languages(
        root.attributes.get("sourcelanguage"), None if is_template else declared, line
    )
    keeps_language = declared and is_for_model and not is_template
    language = declared if keeps_language else parsing.target_lang
    contexts = []
    for context in root.children("context"):
        entry = Entry(_text_of(context.child("name")), context.start, context.end)
        for message in context.children("message"):
            key = message.attributes.get("id") or "\n".join(
                _text_of(message.child(name)) for name in ("source", "comment")
            )
            value = _value(text, message, is_template, language)
            entry.children.append(Entry(key, message.start, message.end, value, is_needed=value is not None))
        contexts.append(entry)
    head = (
        None
        if keeps_language or not language
        else setting_attributes(text, root, {"language": language.replace("-", "_")})
    )
    return Entry("", 0, len(text), children=contexts, head=head)


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    text, _ = xml_text(file, reading.settings.encoding_of("source"))
    parsing = Parsing(file.name, None, None)
    declared = _root(text, parsing).attributes
    reverse = reading.reverses(file, declared.get("sourcelanguage"), declared.get("language"))
    line = 1
    counted_until = 0
    for context in parse(text, parsing._replace(target_lang=declared.get("language"))).children:
        for message in context.children:
            line += text.count("\n", counted_until, message.start)
            counted_until = message.start
            if message.value is None:
                continue
            for form, source in message.value.sources.items():
                target = message.value.translations.get(form, "")
                record = Record(line, source, target, message.value.reason, f"/{context.key}/{message.key}/{form}")
                yield record._replace(source=target, target=source) if reverse else record
