"""Turning tokens back into natural text, with the spacing that the training translations had."""

import functools
import unicodedata
from collections.abc import Mapping, Sequence

import regex

from foldwise.text.tokenizer import VERBATIM
from foldwise.text.verbatim import BLANK, UNSPACED, is_kept

LEFT, RIGHT, PAIRED = 1, 2, 4  # a token clings to the one before it, to the one after it, or to what it quotes
ANY_UNSPACED = " "  # no token: in a model's spacing, how scripts without spaces meet the words of others
QUOTES = ('"', "'", "`")
_UNSPACED = regex.compile(rf"[{UNSPACED}]")
_FULL_WIDTH = regex.compile(r"[\u3001-\u303f\uff01-\uff0f\uff1a-\uff20・]")
_CLINGS_LEFT = regex.compile(r"[.,;:!?%…،؛؟।]+|['’]\p{L}+|-\p{Lu}\p{Ll}+")
_CLINGS_RIGHT = regex.compile(r"[¿¡$£#„]|\p{L}+['’]")


@functools.lru_cache(maxsize=1 << 16)
def usual_spacing(token: str) -> int:
    """For tokens that the training text says nothing about."""
    if is_kept(token):
        return 0
    category = unicodedata.category(token[0]) if len(token) == 1 else ""
    if token in QUOTES:
        return PAIRED
    if _FULL_WIDTH.fullmatch(token) or token in ("/", "_", "\\"):
        return LEFT | RIGHT
    if category in ("Pe", "Pf") or _CLINGS_LEFT.fullmatch(token):
        return LEFT
    return RIGHT if category in ("Ps", "Pi") or _CLINGS_RIGHT.fullmatch(token) else 0


def learnt_spacing(token: str, left: tuple[int, int], right: tuple[int, int]) -> int:
    """From how often a token clung to a neighbour on each side, out of how often it had one there."""
    if token in QUOTES and left[0] + right[0] and 0.25 < (left[0] + right[0]) / (left[1] + right[1]) < 0.85:
        return PAIRED
    spacing = 0
    for side, edge, (clung, seen) in ((LEFT, token[0], left), (RIGHT, token[-1], right)):
        # Words are clung to, by punctuation. Only what has punctuation at that edge, or no spaces at all, clings.
        clings = not (
            edge.isalnum() or unicodedata.category(edge)[0] == "M" or VERBATIM.fullmatch(token) or is_kept(token)
        )
        if clings and (3 * clung > 2 * seen or (2 * clung >= seen and usual_spacing(token) & side)):
            spacing |= side
    return spacing


def spaces(tokens: Sequence[str], spacing: Mapping[str, int]) -> list[bool]:
    """Whether each token gets a space before it."""
    found, open_quotes, before, was_unspaced = [], set[str](), RIGHT, False
    for token in tokens:
        clings = spacing.get(token, usual_spacing(token))
        if clings == PAIRED:
            clings = LEFT if token in open_quotes else RIGHT
            open_quotes ^= {token}
        if unspaced := not token.isascii() and bool(_UNSPACED.match(token)):
            clings |= spacing.get(ANY_UNSPACED, 0)
        found.append(not (before & RIGHT or clings & LEFT or (unspaced and was_unspaced)))
        before, was_unspaced = clings, unspaced
    return found


def join(tokens: Sequence[str], spacing: Mapping[str, int]) -> str:
    return "".join(" " * own + token for token, own in zip(tokens, spaces(tokens, spacing), strict=True)).replace(
        BLANK, " "
    )
