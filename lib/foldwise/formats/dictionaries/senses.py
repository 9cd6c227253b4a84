"""What a dictionary's entry says. `kijiko (pl. vijiko); mwiko` has two alternatives, and a note that is not text."""

import itertools
import re

LONGEST_SENSE = 6  # words. Anything longer explains its word, and cannot stand for it.
_NOTE = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|（[^（）]*）|【[^【】]*】")
_BRACKET = re.compile(r"[()\[\]{}（）【】]")
_SEMICOLON = re.compile(r"[;；؛]| / ")
_COMMA = re.compile(r"(?<!\d),|,(?!\d)|[，、،]")
_INFINITIVE = re.compile(r"to (\S+)")
# In a glossary, a semicolon is text if it stands in brackets or ends an entity such as `&amp;`.
_TERM = re.compile(rf"(?:{_NOTE.pattern}|&#?\w+;|[^;；؛])+")


class UnusableEntry(Exception):
    """Its message is the reason for dropping the entry."""


def _without_notes(text: str) -> str:
    removed = 1
    while removed:  # from the innermost brackets out
        text, removed = _NOTE.subn("", text)
    if _BRACKET.search(text):
        raise UnusableEntry("with an unpaired bracket")
    return text


def _senses(text: str, at_commas: bool) -> list[str]:
    parts = _SEMICOLON.split(_COMMA.sub(";", text) if at_commas else text)
    senses = [" ".join(part.split()) for part in parts if any(map(str.isalnum, part))]
    if not senses:
        raise UnusableEntry("with an empty side")
    words = [sense for sense in senses if "-" not in (sense[0], sense[-1])]
    if not words:
        raise UnusableEntry("affix or stem")
    short = [word for word in words if len(word.split()) <= LONGEST_SENSE]
    if not short:
        raise UnusableEntry(f"of more than {LONGEST_SENSE} words")
    return short


def sense_pairs(source: str, target: str) -> list[tuple[str, str]]:
    """Pair each alternative of an entry's one side with each of the other's, or raise UnusableEntry.

    Commas part alternatives too, unless both sides have one, as the two of a phrase such as `yes, please` do.
    """
    sides = [_without_notes(source), _without_notes(target)]
    at_commas = not all(map(_COMMA.search, sides))
    return list(itertools.product(_senses(sides[0], at_commas), _senses(sides[1], at_commas)))


def english_forms(sense: str) -> list[str]:
    """Return an English sense as text may have it: a verb that is listed as `to stir` also comes without its `to`."""
    infinitive = _INFINITIVE.fullmatch(sense)
    return [infinitive[1], sense] if infinitive else [sense]


def term_translations(term: str, translation: str) -> list[str]:
    """Return the alternatives of a glossary's translation. If the term has a semicolon too, both are just text."""
    alternatives = [part.strip() for part in _TERM.findall(translation) if part.strip()]
    is_list = len(alternatives) > 1 and len(_TERM.findall(term)) == 1
    return alternatives if is_list else [translation]


def spaced_gloss(gloss: str) -> str:
    """Part the words that an interlinear gloss joins, as in `go_down` and `go.down`."""
    return re.sub(r"_|(?<=[^\W\d]{2})\.(?=[^\W\d]{2})", " ", gloss)
