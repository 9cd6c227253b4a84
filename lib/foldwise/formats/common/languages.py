"""What language tags imply: a script, a direction of writing, and plural forms. The data is CLDR's, through Babel."""

import functools
import re
from pathlib import PurePosixPath
from typing import Any

from foldwise.text.tokenizer import primary

CATEGORIES = ("zero", "one", "two", "few", "many", "other")
RIGHT_TO_LEFT = {"Arab", "Hebr", "Thaa", "Nkoo", "Syrc", "Adlm", "Rohg"}
MODIFIERS = {"latin": "Latn", "cyrillic": "Cyrl"}  # gettext's, as in sr@latin
_TAG = r"[a-z]{2,3}(?:[-_][A-Z][a-z]{3})?(?:[-_]r?[A-Z]{2}|[-_]419)?"
# Where a path names a language: en.json, messages_en.properties, app.en.yml, values-en/, en.lproj/ and en/.
_IN_FILE_NAME = re.compile(rf"(?:^|(?<=[_.-]))({_TAG})(?=\.\w+$)")
_IN_FOLDER_NAME = re.compile(rf"(?:(?<=^values-)|^)({_TAG})(?=(?:\.lproj)?$)")


def _cldr(name: str) -> Any:
    from babel.core import get_global  # slow to import

    return get_global(name)  # type: ignore[arg-type]


def is_language(code: str) -> bool:
    return primary(code) in _cldr("likely_subtags") and primary(code) != "und"


def usual_tag(language: str) -> str:
    """Return a tag with its language's usual code: `sw` for both `swa` and `swh`."""
    code, separator, rest = language.replace("_", "-").partition("-")
    usual = _cldr("language_aliases").get(code.lower(), code)
    return usual.partition("_")[0] + separator + rest


def is_english(language: str | None) -> bool:
    return primary(language) in ("en", "eng")


def script_of(language: str) -> str | None:
    """Return the script that a tag names, or else the likeliest for its language and region."""
    tag, _, modifier = language.partition("@")
    code, *subtags = re.split("[-_.]", tag)
    named = next((subtag.title() for subtag in subtags if len(subtag) == 4 and subtag.isalpha()), None)
    if named or modifier in MODIFIERS:
        return named or MODIFIERS[modifier]
    likely = _cldr("likely_subtags")
    keys = [*(f"{code.lower()}_{subtag.upper()}" for subtag in subtags), code.lower()]
    return next((likely[key].split("_")[1] for key in keys if key in likely), None)


def is_right_to_left(language: str) -> bool:
    return script_of(language) in RIGHT_TO_LEFT


def serves(ours: str, declared: str) -> bool:
    """Whether a model's language will do for a file's. A bare `zh` may be in either script, so it does for both."""
    if primary(declared.partition("@")[0]) != primary(ours):
        return False
    return ours.lower() == primary(ours) or script_of(ours) == script_of(declared)


@functools.cache
def plural_rule(language: str | None) -> Any:
    """Return the function from a number to its category, or None if the language is unknown."""
    from babel import Locale, UnknownLocaleError

    for code in filter(None, [language and language.replace("-", "_"), primary(language)]):
        try:
            return Locale.parse(code).plural_form
        except (UnknownLocaleError, ValueError, TypeError):
            continue
    return None


def categories_of(language: str | None) -> list[str] | None:
    rule = plural_rule(language)
    return [category for category in CATEGORIES if category in {*rule.tags, "other"}] if rule else None


@functools.cache
def numbers_of(category: str, language: str | None) -> tuple[int, ...]:
    """Return the whole numbers from 1 to 199 that take a category."""
    rule = plural_rule(language)
    return tuple(number for number in range(1, 200) if rule and rule(number) == category)


def language_in_path(name: str) -> tuple[str, str] | None:
    """Return the language that a file's or its folder's name gives, and the path without it."""
    *folders, file = PurePosixPath(name).parts
    places = [
        (len(folders), _IN_FILE_NAME, file),
        *((len(folders) - 1, _IN_FOLDER_NAME, last) for last in folders[-1:]),
    ]
    for index, pattern, part in places:
        found = pattern.search(part)
        # Many short words are also codes of three letters, such as `app` and `src`.
        if found and is_language(found[1]) and (len(primary(found[1]) or "") == 2 or plural_rule(found[1])):
            parts = [*folders, file]
            parts[index] = part[: found.start()].rstrip("_.-") + part[found.end() :]
            return re.sub(r"[-_]r?(?=[A-Z0-9])", "-", found[1]), "/".join(filter(None, parts))
    return None
