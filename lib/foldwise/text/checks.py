"""Whether a translation has kept what a program needs from its source."""

from collections import Counter

import regex

from foldwise.text.markup import TAG, partners
from foldwise.text.verbatim import PLACEHOLDER, PRINTF, URL, digits_of

_ADDRESS = regex.compile(URL)
_HAS_PLACEHOLDER = regex.compile(r"[%{$\[:@&]")
_NOT_BRACKET = regex.compile(r"[^][(){}]+")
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
