"""Whether a translation has kept what a program needs from its source."""

import html
from collections import Counter

import regex

from foldwise.text.markup import TAG, encode, partners
from foldwise.text.verbatim import PLACEHOLDER, PRINTF, URL, digits_of

_ADDRESS = regex.compile(URL)
_HAS_PLACEHOLDER = regex.compile(r"[%{$\[:@&]")
_NOT_BRACKET = regex.compile(r"[^][(){}]+")
_ENTITY = regex.compile(r"&#?\w{1,32};")
_WORD_IN_ANGLES = regex.compile(r"</?\p{L}[^<>]{0,256}>")
_FULL_WIDTH = str.maketrans("（）［］【】", "()[][]")


def _tags(text: str) -> tuple[Counter[str], Counter[tuple[str, str | None]]]:
    """Its tags, and each opening tag that is closed, with the one around it."""
    tags = [tag for tag in TAG.finditer(text) if not tag[3] or "=" in tag[3]] if "<" in text else []
    paired, around, pairs = partners(tags), list[str](), Counter[tuple[str, str | None]]()
    for number in sorted(paired):
        if number < paired[number]:
            pairs[tags[number][0], around[-1] if around else None] += 1
            around.append(tags[number][0])
        else:
            around.pop()
    return Counter(tag[0] for tag in tags), pairs


def breaks_tags(source: str, translation: str) -> bool:
    """Whether a tag was lost, added or changed, or a pair reversed or nested differently."""
    return _tags(source) != _tags(translation)


def arguments(text: str) -> Counter[tuple[int | str | None, str]]:
    """Each placeholder, with the argument that it takes. So `%2$s %1$d` has the arguments of `%d %s`."""
    found, position = Counter[tuple[int | str | None, str]](), 0
    for placeholder in PLACEHOLDER.findall(_ADDRESS.sub(" ", text)) if _HAS_PLACEHOLDER.search(text) else ():
        printf = PRINTF.fullmatch(placeholder)
        if printf and (printf[1] or printf[2]):
            found[printf[2] or int(printf[1]), printf[3]] += 1
        elif printf or regex.match(r"\{[:!}]", placeholder):
            found[position := position + 1, printf[3] if printf else placeholder] += 1
        else:
            found[None, placeholder] += 1
    return found


def breaks_placeholders(source: str, translation: str) -> bool:
    return arguments(source) != arguments(translation)


def is_sound(source: str, translation: str) -> bool:
    return not (breaks_placeholders(source, translation) or breaks_tags(source, translation))


def _difference(kind: str, in_source: list[str], in_translation: list[str]) -> str | None:
    """Such as `lacks the placeholder %s`."""
    lost = Counter(in_source) - Counter(in_translation)
    added = Counter(in_translation) - Counter(in_source)
    faults = [
        f"{verb} the {kind}{'s' * (len(items) > 1)} {', '.join(item[:60] for item in list(items)[:5])}"
        for verb, items in (("lacks", lost), ("adds", added))
        if items
    ]
    return " and ".join(faults) or None


def _without_characters(text: str) -> str:
    """`&nbsp;` is a character, which a translation may add or drop. `&brandName;` is a placeholder."""
    return _ENTITY.sub(lambda entity: " " if len(html.unescape(entity[0])) <= 2 else entity[0], text)


def _tags_and_words(text: str) -> tuple[list[str], list[str]]:
    """Its tags, and what else stands in angle brackets, such as the word in `open <file>`."""
    encoded = encode(text, lambda *_: False)
    tags = [mark.text for mark in encoded.marks if mark.text.startswith("<")]
    return tags, [encoded.restored(word) for word in _WORD_IN_ANGLES.findall(encoded.text)]


def reason_to_refuse(source: str, translation: str) -> str | None:
    """What a person's translation does to the source's placeholders or tags, if it breaks them."""
    texts = [_without_characters(text) for text in (source, translation)]
    if breaks_placeholders(*texts):
        source_placeholders, placeholders = (PLACEHOLDER.findall(_ADDRESS.sub(" ", text)) for text in texts)
        reordered = "changes the order of placeholders that have no numbers"
        return _difference("placeholder", source_placeholders, placeholders) or reordered
    source_tags, source_words = _tags_and_words(source)
    tags, words = _tags_and_words(translation)
    if Counter(source_tags) != Counter(tags) or len(source_words) != len(words):
        reason = _difference("tag", source_tags + source_words, tags + words)
        return reason or "reverses a pair of tags"
    if breaks_tags("".join(source_tags), "".join(tags)):
        return "reverses a pair of tags, or nests them differently"
    return None


def _brackets(text: str) -> tuple[list[str], str]:
    """Its brackets, and those that are left once the pairs are taken out."""
    left = every = _NOT_BRACKET.sub("", text if text.isascii() else text.translate(_FULL_WIDTH))
    while left != (fewer := left.replace("()", "").replace("[]", "").replace("{}", "")):
        left = fewer
    return sorted(every), left


def breaks_details(source: str, translation: str) -> bool:
    """Numbers and brackets, which a reader needs although no program does."""
    return sorted(digits_of(source)) != sorted(digits_of(translation)) or _brackets(source) != _brackets(translation)


def breaks_c_format(source: str, translation: str) -> bool:
    """As printf reads them, for which even `% d` takes an argument."""
    one, other = (regex.sub(r"% +", "%", text.replace("%%", "")) for text in (source, translation))
    stray = (PRINTF.sub("", text).count("%") for text in (one, other))
    taken = (arguments(" ".join(own[0] for own in PRINTF.finditer(text))) for text in (one, other))
    return next(stray) < next(stray) or next(taken) != next(taken)
