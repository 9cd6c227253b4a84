"""Lexicons in LIFT, as FieldWorks and WeSay export them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from foldwise.formats.common.languages import usual_tag
from foldwise.formats.common.records import MISSING_LANGUAGE, LacksLanguages, ReadingState, Record, best_match
from foldwise.formats.common.xml import elements, has_entity, text_of
from foldwise.formats.dictionaries.senses import spaced_gloss
from foldwise.storage.paths import InputFile

Texts = dict[str, list[str]]  # by language
_NOT_SPELLING = re.compile(r"fonipa|x-audio|Zxxx", re.IGNORECASE)  # in a language tag


def _texts(forms: Iterable[Any]) -> Texts:
    texts: Texts = {}
    for form in forms:
        language = form.get("lang", "")
        text = " ".join(text_of(form, {"annotation"}).split())
        if text and language and not _NOT_SPELLING.search(language):
            texts.setdefault(usual_tag(language), []).append(text)
    return texts


def _headwords(entry: Any) -> Texts:
    """A citation form is a whole word, where the lexical unit may be only a stem."""
    return _texts(entry.iterfind("lexical-unit/form")) | _texts(entry.iterfind("citation/form"))


def _meanings(sense: Any) -> Texts:
    """Return a sense's glosses. In a language that has none, its definition has to do."""
    glosses = {language: list(map(spaced_gloss, texts)) for language, texts in _texts(sense.iterfind("gloss")).items()}
    return _texts(sense.iterfind("definition/form")) | glosses


def _reason(entry: Any) -> str | None:
    kinds = [trait.get("value", "") for trait in entry.iterfind("trait") if trait.get("name") == "morph-type"]
    if entry.get("dateDeleted"):
        return "deleted"
    if any(kind.endswith("fix") for kind in kinds):
        return "affix or stem"
    return "unexpanded entity" if has_entity(entry) else None


def _take(texts: Texts, language: str | None) -> list[str]:
    """Remove and return the texts of the language that serves best."""
    languages = list(texts)
    best = best_match(usual_tag(language), languages) if language else None
    return [] if best is None else texts.pop(languages[best])


def _with_languages(reading: ReadingState, languages: list[str]) -> ReadingState:
    """Name the languages that the user has not, so that every entry is read in the same two."""
    named = [usual_tag(language) for language in (reading.source_lang, reading.target_lang) if language]
    others = (language for language in languages if best_match(language, named) is None)
    source = reading.source_lang or next(others, None)
    target = reading.target_lang or next(others, None)
    return ReadingState(reading.settings, source, target, reading.tokenizer)


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    """Yield the pairs of each sense. Either side may be the headword's language, or that of a gloss."""
    present: dict[str, None] = {}
    is_paired = False
    for whole, entry in elements(file, reading.settings.encoding_of("source"), {"entry"}):
        if not whole:
            continue
        if reason := _reason(entry):
            yield Record(entry.sourceline, "", "", reason)
            continue
        headwords = _headwords(entry)
        pairs: list[tuple[str, str]] = []
        for sense in entry.iter("sense", "subsense"):
            meanings = _meanings(sense)
            texts = headwords | {language: meanings[language] for language in meanings if language not in headwords}
            present |= dict.fromkeys(texts)
            if not (reading.source_lang and reading.target_lang):
                reading = _with_languages(reading, list(present))
            pairs += itertools.product(_take(texts, reading.source_lang), _take(texts, reading.target_lang))
        is_paired = is_paired or bool(pairs)
        if not pairs:
            yield Record(entry.sourceline, "", "", MISSING_LANGUAGE)
        yield from (Record(entry.sourceline, source, target) for source, target in pairs)
    if present and not is_paired:
        raise LacksLanguages(
            f"{file.name} has no entry in both {reading.source_lang} and {reading.target_lang}: its languages are "
            f"{', '.join(present)}.\nCorrect --source-lang and --target-lang, or leave the file out."
        )
