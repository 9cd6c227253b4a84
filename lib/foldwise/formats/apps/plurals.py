"""Giving a message the plural forms of the target language, by CLDR's categories."""

import re
from collections.abc import Mapping

from foldwise.formats.common.languages import CATEGORIES, categories_of, numbers_of
from foldwise.text.checks import arguments

_ICU_PLURAL = re.compile(r"\{\s*\w+\s*,\s*plural\s*,(?:\s*offset:\s*\d+)?")
_SELECTOR = re.compile(r"(\s*)(=\d+|\w+)\s*(?=\{)")
_BRACE = re.compile("[{}]")
DEEPEST = 8  # of plurals within plurals


def form_sources(forms: Mapping[str, str], language: str | None) -> dict[str, str]:
    """Return, for each category that the target language needs, the one of the given forms that it is made from.

    A form that serves 1 and other numbers too, as Russian's does 21, needs the placeholders of `other`.
    """
    wanted = categories_of(language)
    if wanted is None or "other" not in forms:
        return {category: category for category in forms}

    def fits(category: str) -> bool:
        if category not in forms:
            return False
        text, other = forms[category], forms["other"]
        shows_number = arguments(text) == arguments(other) and ("#" in text) == ("#" in other)
        return shows_number or len(numbers_of(category, language)) <= 1

    sources = {category: category if fits(category) else "other" for category in wanted}
    if "zero" in forms:  # most libraries use it in any language
        sources.setdefault("zero", "zero")
    return {category: sources[category] for category in CATEGORIES if category in sources}


def _branch_end(text: str, start: int) -> int | None:
    depth = 0
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    return None


def with_target_branches(text: str, language: str | None, depth: int = 0) -> str:
    """Give an ICU message the language's branches. Those that it lacks are copies of `other`."""
    parts = []
    position = 0
    while depth < DEEPEST and (plural := _ICU_PLURAL.search(text, position)):
        parts.append(text[position : plural.end()])
        position = plural.end()
        branches: dict[str, tuple[str, str, str]] = {}  # by selector: the space before and after it, and its text
        while (selector := _SELECTOR.match(text, position)) and (end := _branch_end(text, selector.end())):
            branch = with_target_branches(text[selector.end() : end], language, depth + 1)
            branches[selector[2]] = (selector[1], text[selector.end(2) : selector.end()], branch)
            position = end
        forms = {name: branch for name, (_, _, branch) in branches.items() if name in CATEGORIES}
        sources = form_sources(forms, language)
        if "=1" in branches and "one" not in forms and numbers_of("one", language) == (1,):
            sources.pop("one", None)
        if any(category != source for category, source in sources.items()) or sources.keys() != forms.keys():
            exact = {name: name for name in branches if name not in forms}
            branches = {name: branches[source] for name, source in (exact | sources).items()}
        parts += [before + name + after + branch for name, (before, after, branch) in branches.items()]
    return "".join(parts) + text[position:]
