"""Turning tokens back into natural text, with the spacing that the training translations had."""

import functools
import unicodedata
from collections.abc import Mapping, Sequence

import regex

from foldwise.text.tokenizer import VERBATIM
from foldwise.text.verbatim import BLANK, UNSPACED, is_kept

LEFT = 1  # a token clings to the one before it,
RIGHT = 2  # to the one after it,
PAIRED = 4  # or to what it quotes
ANY_UNSPACED = " "  # no token: in a model's spacing, how scripts without spaces meet the words of others
QUOTES = ('"', "'", "`")
_UNSPACED = regex.compile(rf"[{UNSPACED}]")
_FULL_WIDTH = regex.compile(r"[\u3001-\u303f\uff01-\uff0f\uff1a-\uff20・]")
_CLINGS_LEFT = regex.compile(r"[.,;:!?%…،؛؟।]+|['’]\p{L}+|-\p{Lu}\p{Ll}+")
_CLINGS_RIGHT = regex.compile(r"[¿¡$£#„]|\p{L}+['’]")


@functools.lru_cache(maxsize=1 << 16)
def usual_spacing(token: str) -> int:
    """Return the spacing of a token that the training text says nothing about."""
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
    """Return a token's spacing from how often it clung to a neighbour on each side, out of how often it had one."""
    clung_left, seen_left = left
    clung_right, seen_right = right
    clung_in_all = clung_left + clung_right
    if token in QUOTES and clung_in_all and 0.25 < clung_in_all / (seen_left + seen_right) < 0.85:
        return PAIRED
    spacing = 0
    for side, edge, (clung, seen) in ((LEFT, token[0], left), (RIGHT, token[-1], right)):
        # Words are clung to, by punctuation. Only what has punctuation at that edge, or no spaces at all, clings.
        if edge.isalnum() or unicodedata.category(edge)[0] == "M" or VERBATIM.fullmatch(token) or is_kept(token):
            continue
        mostly_clung = 3 * clung > 2 * seen
        half_clung = 2 * clung >= seen
        if mostly_clung or (half_clung and usual_spacing(token) & side):
            spacing |= side
    return spacing


def _ends_an_amount(tokens: Sequence[str], position: int) -> bool:
    """Tell the sign of `5 $ now` from that of `$5`."""
    token = tokens[position]
    if not (0 < position < len(tokens) - 1 and len(token) == 1 and unicodedata.category(token) == "Sc"):
        return False
    return tokens[position - 1][-1].isdigit() and not tokens[position + 1][0].isdigit()


def spaces(tokens: Sequence[str], spacing: Mapping[str, int]) -> list[bool]:
    """Return whether each token gets a space before it."""
    has_space = []
    open_quotes: set[str] = set()
    previous_clings = RIGHT
    previous_is_unspaced = False
    for position, token in enumerate(tokens):
        clings = spacing.get(token, usual_spacing(token))
        if clings & RIGHT and _ends_an_amount(tokens, position):
            clings &= ~RIGHT
        if clings == PAIRED:
            clings = LEFT if token in open_quotes else RIGHT
            open_quotes ^= {token}
        is_unspaced = not token.isascii() and bool(_UNSPACED.match(token))
        if is_unspaced:
            clings |= spacing.get(ANY_UNSPACED, 0)
        has_space.append(not (previous_clings & RIGHT or clings & LEFT or (is_unspaced and previous_is_unspaced)))
        previous_clings = clings
        previous_is_unspaced = is_unspaced
    return has_space


def join(tokens: Sequence[str], spacing: Mapping[str, int]) -> str:
    spaced = zip(tokens, spaces(tokens, spacing), strict=True)
    text = "".join(" " + token if has_space else token for token, has_space in spaced)
    return text.replace(BLANK, " ")
