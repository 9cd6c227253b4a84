"""Whether a translation has kept what a program needs from its source."""

import html
import itertools
from collections import Counter

import regex

from foldwise.text.markup import ATTRIBUTES, TAG, encode, may_be_a_word, partners
from foldwise.text.segments import SourceText
from foldwise.text.verbatim import ELEMENT_SIGN, PLACEHOLDER, PRINTF, URL, digits_of

_ADDRESS = regex.compile(URL)
_HAS_PLACEHOLDER = regex.compile(r"[%{$\[:@&]")
_NOT_BRACKET = regex.compile(r"[^][(){}]+")
_ENTITY = regex.compile(r"&#?\w{1,32};")
_WORD_IN_ANGLES = regex.compile(r"</?\p{L}[^<>]{0,256}>")
_LETTER = regex.compile(r"[\p{L}\p{N}]")
_PERCENTAGE = regex.compile(r"\d\s?%|%\s?\d")
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")


def _is_a_word(tag: regex.Match[str]) -> bool:
    return may_be_a_word(tag) and ELEMENT_SIGN not in tag[0]


def _tags(text: str) -> tuple[Counter[str], Counter[tuple[str, str | None]]]:
    """Count a text's tags, and each opening tag that is closed, together with the one around it."""
    tags = []
    if "<" in text:
        tags = [tag for tag in TAG.finditer(text) if not tag[ATTRIBUTES] or "=" in tag[ATTRIBUTES]]
    partner_of = partners(tags)
    counted = (tag[0] for number, tag in enumerate(tags) if number in partner_of or not _is_a_word(tag))
    open_tags: list[str] = []
    nestings: Counter[tuple[str, str | None]] = Counter()
    for number in sorted(partner_of):
        if number < partner_of[number]:
            parent = open_tags[-1] if open_tags else None
            nestings[tags[number][0], parent] += 1
            open_tags.append(tags[number][0])
        else:
            open_tags.pop()
    return Counter(counted), nestings


def breaks_tags(source: str, translation: str) -> bool:
    """Return whether a tag was lost, added or changed, or a pair reversed or nested differently."""
    return _tags(source) != _tags(translation)


def _placeholders(text: str) -> list[str]:
    """Return a text's placeholders. The escapes in an address are none."""
    return PLACEHOLDER.findall(_ADDRESS.sub(" ", text))


def arguments(text: str) -> Counter[tuple[int | str | None, str]]:
    """Count each placeholder, with the argument that it takes. So `%2$s %1$d` has the arguments of `%d %s`."""
    counts: Counter[tuple[int | str | None, str]] = Counter()
    if not _HAS_PLACEHOLDER.search(text):
        return counts
    position = 0  # of the last placeholder that does not say which argument it takes
    for placeholder in _placeholders(text):
        printf = PRINTF.fullmatch(placeholder)
        if printf:
            number, name, conversion = printf.groups()
            if number or name:
                counts[name or int(number), conversion] += 1
            else:
                position += 1
                counts[position, conversion] += 1
        elif regex.match(r"\{[:!}]", placeholder):
            position += 1
            counts[position, placeholder] += 1
        else:
            counts[None, placeholder] += 1
    return counts


def breaks_placeholders(source: str, translation: str) -> bool:
    return arguments(source) != arguments(translation)


def is_sound(source: str, translation: str) -> bool:
    return not (breaks_placeholders(source, translation) or breaks_tags(source, translation))


def _difference(kind: str, in_source: list[str], in_translation: list[str]) -> str | None:
    """Say how two lists differ, as in `lacks the placeholder %s`."""
    lost = Counter(in_source) - Counter(in_translation)
    added = Counter(in_translation) - Counter(in_source)
    faults = []
    for verb, items in (("lacks", lost), ("adds", added)):
        if items:
            noun = f"{kind}s" if len(items) > 1 else kind
            examples = ", ".join(item[:60] for item in list(items)[:5])
            faults.append(f"{verb} the {noun} {examples}")
    return " and ".join(faults) or None


def _without_characters(text: str) -> str:
    """Blank entities such as `&nbsp;`, which a translation may add or drop. `&brandName;` is a placeholder."""
    return _ENTITY.sub(lambda entity: " " if len(html.unescape(entity[0])) <= 2 else entity[0], text)


def _tags_and_words(text: str) -> tuple[list[str], list[str]]:
    """Return a text's tags, and what else stands in angle brackets, such as the word in `open <file>`."""
    encoded = encode(text, lambda *_: False)
    tags = [mark.text for mark in encoded.marks if mark.text.startswith("<")]
    return tags, [encoded.restored(word) for word in _WORD_IN_ANGLES.findall(encoded.text)]


def reason_to_refuse(source: str, translation: str) -> str | None:
    """Say what a person's translation does to the source's placeholders or tags, if it breaks them."""
    bare_source = _without_characters(source)
    bare_translation = _without_characters(translation)
    if breaks_placeholders(bare_source, bare_translation):
        reason = _difference("placeholder", _placeholders(bare_source), _placeholders(bare_translation))
        return reason or "changes the order of placeholders that have no numbers"
    source_tags, source_words = _tags_and_words(source)
    tags, words = _tags_and_words(translation)
    if Counter(source_tags) != Counter(tags) or len(source_words) != len(words):
        reason = _difference("tag", source_tags + source_words, tags + words)
        return reason or "reverses a pair of tags"
    if breaks_tags("".join(source_tags), "".join(tags)):
        return "reverses a pair of tags, or nests them differently"
    return None


def _brackets(text: str) -> tuple[list[str], str]:
    """Return a text's brackets, and those that are left once the pairs are taken out."""
    brackets = _NOT_BRACKET.sub("", text if text.isascii() else text.translate(_FULL_WIDTH))
    unpaired: list[str] = []
    for bracket in brackets:
        if unpaired and unpaired[-1] + bracket in ("()", "[]", "{}"):
            unpaired.pop()
        else:
            unpaired.append(bracket)
    return sorted(brackets), "".join(unpaired)


def _pairs_with_words(text: str) -> Counter[str]:
    """Count the opening tags of the pairs that hold a letter or a digit."""
    tags = list(TAG.finditer(text))
    has_words = (bool(_LETTER.search(text, tag.end(), after.start())) for tag, after in itertools.pairwise(tags))
    stretches_before = list(itertools.accumulate(has_words, initial=0))  # per tag: those between tags that have words
    pairs = partners(tags).items()
    return Counter(tags[tag][0] for tag, partner in pairs if stretches_before[tag] < stretches_before[partner])


def empties_a_pair(source: str, translation: str) -> bool:
    """Return whether a pair of tags that held words holds none."""
    return "</" in source and bool(_pairs_with_words(source) - _pairs_with_words(translation))


def breaks_details(source: str, translation: str) -> bool:
    """Return whether numbers or brackets changed, or a pair of tags was emptied. A reader minds, but no program."""
    if empties_a_pair(source, translation):
        return True
    if len(_WORD_IN_ANGLES.findall(translation)) > len(_WORD_IN_ANGLES.findall(source)):
        return True
    if (
        "%" in source
        and len(_PERCENTAGE.findall(translation)) < len(_PERCENTAGE.findall(source))
        and "%" in translation
    ):
        return True
    return sorted(digits_of(source)) != sorted(digits_of(translation)) or _brackets(source) != _brackets(translation)


def _as_printf_reads(text: str) -> tuple[int, str]:
    """Return a text's number of stray percent signs, and its conversions. Even `% d` takes an argument."""
    text = regex.sub(r"% +", "%", text.replace("%%", ""))
    stray = PRINTF.sub("", text).count("%")
    return stray, " ".join(conversion[0] for conversion in PRINTF.finditer(text))


def breaks_c_format(source: str, translation: str) -> bool:
    """Return whether printf would find more stray percent signs in the translation, or take other arguments."""
    source_stray, source_conversions = _as_printf_reads(source)
    stray, conversions = _as_printf_reads(translation)
    return stray > source_stray or arguments(conversions) != arguments(source_conversions)


def fits_document(source: str, translation: str, is_under_its_key: bool = False) -> bool:
    """Return whether a stored translation may stand for a text of a document, whose format says what it must keep."""
    demands = SourceText.facts_of(source).demands
    if demands == "all" and is_under_its_key:
        return True
    if any((source[edge] == "\n") != (translation[edge] == "\n") for edge in (0, -1)):
        return False
    if demands == "all":
        return is_sound(source, translation)
    if demands == "printf":
        return not breaks_c_format(source, translation)
    return demands == "line breaks" or not breaks_placeholders(source, translation)
