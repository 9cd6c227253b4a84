"""The names and codes under which clients find the served languages."""

import re
from collections.abc import Sequence
from typing import Any

import babel

from foldwise.formats.common.records import tag

Pair = tuple[str, str]
_REGION = re.compile(r"-(?:[a-z]{2}|\d{3})$")
_CHINESE = {"zh-cn": "zh-Hans", "zh-sg": "zh-Hans", "zh-tw": "zh-Hant", "zh-hk": "zh-Hant", "zh-mo": "zh-Hant"}


def described(code: str) -> dict[str, str]:
    try:
        return {"code": code, "name": babel.Locale.parse(code, sep="-").get_display_name("en") or code}
    except (babel.UnknownLocaleError, ValueError):
        return {"code": code, "name": babel.Locale("en").languages.get(code, code)}


def without_region(code: str) -> str:
    """Return `en` for `en-US`. The script stays: Weblate falls back from `zh-Hant` to a `zh` that may be Simplified."""
    if tag(code) in _CHINESE:
        return _CHINESE[tag(code)]
    language, *subtags = _REGION.sub("", tag(code)).split("-")
    return "-".join([language, *(subtag.title() if len(subtag) == 4 else subtag for subtag in subtags)])


def listing(pairs: Sequence[Pair]) -> list[dict[str, Any]]:
    """Return the answer to /languages. Weblate asks only for listed codes, so each is there without its region too."""
    targets: dict[str, list[str]] = {code: [] for pair in pairs for code in pair}
    for code in list(targets):
        targets.setdefault(without_region(code), [])
    for source, target in pairs:
        for code in (source, without_region(source)):
            targets[code].append(target)
            if without_region(target) != without_region(source):
                targets[code].append(without_region(target))
    return [described(code) | {"targets": list(dict.fromkeys(codes))} for code, codes in targets.items()]
