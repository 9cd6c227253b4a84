"""Making a translation's quotes match, its ending follow the source's, and its spaces suit both."""

import regex

from foldwise.text.spacing import LEFT, RIGHT, spaces
from foldwise.text.verbatim import DOUBLE_QUOTES
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.sentence import ENDINGS, PreparedSentence, ending_of
from foldwise.translation.segments.words import Word

QUOTE_PAIRS = ['""', "“”", "„“", "„”", "«»", "»«", "「」", "『』", "””", "»»"]
_ARROW = regex.compile(r"[\p{Arrows}▸▶>]")  # as between the steps of a menu
RARE_ENDING = 0.1  # a language that has an ending this much less often than the source's does not use it


def _usual_pairs(codec: Codec) -> list[str]:
    """Return the pairs of quotes that the training translations have, the commonest first."""
    counts = {pair: min(map(codec.target_count, pair)) for pair in QUOTE_PAIRS}
    wrong_way_round = "«»" if codec.rules.spacing.get("»") == RIGHT else "»«"
    counts[wrong_way_round] = 0
    if codec.rules.spacing.get("“") == LEFT:
        counts["“”"] = 0
    for same, openers in (("””", "“„"), ("»»", "«")):  # Finnish and Swedish open and close with the same sign
        if counts[same] <= 10 * sum(map(codec.target_count, openers)):
            counts[same] = 0
    used = [pair for pair in counts if counts[pair]]
    return sorted(used, key=counts.__getitem__, reverse=True)


def match_quotes(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    """Make each pair of quotes a usual one. The search translates each quote by itself, so it may mix styles."""
    quotes = [word for word in words if len(word.text) == 1 and word.text in DOUBLE_QUOTES]
    pairs = [(low, high) for low, high in sentence.pairs if sentence.tokens[low] in DOUBLE_QUOTES + "'‘’‚"]
    if not pairs or len(quotes) != 2 * len(pairs):
        return
    usual_pairs = _usual_pairs(codec)
    quote_at = dict(zip(sorted(position for pair in pairs for position in pair), quotes, strict=True))
    for low, high in pairs:
        opening = quote_at[low]
        closing = quote_at[high]
        if opening.text + closing.text not in usual_pairs:
            usual = usual_pairs[0] if usual_pairs else sentence.tokens[low] + sentence.tokens[high]
            opening.text = usual[0]
            closing.text = usual[1]


def _spellings(ending: str) -> list[str]:
    """Return the ways of writing an ending that a translation may be given."""
    if ending == "?":  # a count of `;` does not say whether it is the Greek question mark
        return list(ENDINGS[ending].removesuffix(";"))
    if ending == "…":
        return [*ENDINGS[ending], "..."]
    return list(ENDINGS[ending])


def match_ending(sentence: PreparedSentence, words: list[Word], codec: Codec) -> None:
    """Add, exchange or remove the final punctuation, so that it is the source's as the target language writes it."""
    last = len(sentence.tokens) - 1
    last_token = sentence.tokens[last]
    wanted = ending_of(last_token)
    present = ending_of(words[-1].text)
    if words[-1].text in ENDINGS.get(wanted or "", "") or wanted == present:
        return
    if not wanted:
        source_has_stops = codec.source_count(".") > RARE_ENDING * codec.target_count(words[-1].text)
        if len(words) > 1 and last_token[-1].isalnum() and source_has_stops:
            words.pop()
        return
    usual = max([last_token, *_spellings(wanted)], key=codec.target_count)
    if codec.target_count(usual) >= RARE_ENDING * codec.source_count(last_token):
        if present:
            words.pop()
        if not (words and words[-1].text.endswith(usual)):
            words.append(Word(usual, [last]))


def _follows_the_language(tokens: list[str], spaced: list[bool], position: int) -> bool:
    """Return whether the space before a token is a matter of each language's punctuation."""
    before = tokens[position - 1]
    token = tokens[position]
    if (ending_of(token) or token in "%»") and spaced[position + 1]:
        return True
    if before in DOUBLE_QUOTES or token in DOUBLE_QUOTES:
        return True
    return bool(ending_of(before)) and spaced[position]


def _has_space(sentence: PreparedSentence, spaced: list[bool], before: Word, word: Word, usually: bool) -> bool:
    """Return whether two words have a space between them. `spaced` is the sentence's, and true past its end."""
    tokens = sentence.tokens
    left = before.copy_of
    right = word.copy_of
    if left is not None and right == left + 1:
        return usually if _follows_the_language(tokens, spaced, right) else spaced[right]
    if right and word.text == "(" and not spaced[right] and tokens[right - 1].isalpha() and before.text.isalpha():
        return usually and not (tokens[right - 1].isascii() and tokens[right + 2 : right + 3] == [")"])  # as in row(s)
    for copy, has_space in ((left, spaced[(left or 0) + 1]), (right, spaced[right or 0])):
        if copy is not None and _ARROW.fullmatch(tokens[copy]) and spaced[copy]:
            return has_space
    if left and tokens[left] in "+#" and not spaced[left] and spaced[left + 1] and word.text[0].isalnum():
        return True  # the end of a name such as C#
    # A placeholder may wrap a word, as a tag does.
    if left in sentence.fixed and not spaced[left + 1] and tokens[left + 1].isalpha() and word.text.isalpha():
        return usually and not tokens[left + 1].isascii()
    if right and right in sentence.fixed and not spaced[right] and tokens[right - 1].isalpha():
        return usually and not (tokens[right - 1].isascii() and before.text.isalpha())
    return usually


def spaces_of(sentence: PreparedSentence, words: list[Word], codec: Codec) -> list[bool]:
    """Return whether each word gets a space before it.

    That is as in the training translations, except that copies which stay side by side are spaced as they were.
    """
    # A fixed word that starts with a sign, such as a placeholder, is spaced like any word.
    texts = ["x" if word.is_fixed and not word.text[0].isalnum() else word.text for word in words]
    has_space = spaces(texts, codec.rules.spacing)
    spaced = [*sentence.spaced, True]
    for position in range(1, len(words)):
        has_space[position] = _has_space(sentence, spaced, words[position - 1], words[position], has_space[position])
    return has_space
