"""Making a translation's quotes match, its ending follow the source's, and its spaces suit both."""

from foldwise.text.spacing import LEFT, RIGHT, spaces
from foldwise.text.verbatim import DOUBLE_QUOTES
from foldwise.translation.decode.text import Codec
from foldwise.translation.segments.sentence import ENDINGS, Sentence, ending_of
from foldwise.translation.segments.words import Word

QUOTE_PAIRS = ['""', "“”", "„“", "„”", "«»", "»«", "「」", "『』", "””", "»»"]
RARE_ENDING = 0.1  # a language that has an ending this much less often than the source's does not use it


def _usual_pairs(codec: Codec) -> list[str]:
    """The pairs of quotes that the training translations have, the commonest first."""
    counts = {pair: min(map(codec.target_count, pair)) for pair in QUOTE_PAIRS}
    counts["«»" if codec.rules.spacing.get("»") == RIGHT else "»«"] = 0
    if codec.rules.spacing.get("“") == LEFT:
        counts["“”"] = 0
    for same, others in (("””", "“„"), ("»»", "«")):  # Finnish and Swedish open and close with the same sign
        counts[same] *= counts[same] > 10 * sum(map(codec.target_count, others))
    return sorted(filter(counts.get, counts), key=counts.__getitem__, reverse=True)


def match_quotes(sentence: Sentence, words: list[Word], codec: Codec) -> None:
    """The search translates each quote on its own, so it may mix styles."""
    quotes = [word for word in words if len(word.text) == 1 and word.text in DOUBLE_QUOTES]
    pairs = [(low, high) for low, high in sentence.pairs if sentence.tokens[low] in DOUBLE_QUOTES + "'‘’‚"]
    if not pairs or len(quotes) != 2 * len(pairs):
        return
    sound, places = _usual_pairs(codec), sorted(at for pair in pairs for at in pair)
    for low, high in pairs:
        one, other = quotes[places.index(low)], quotes[places.index(high)]
        if one.text + other.text not in sound:
            usual = sound[0] if sound else sentence.tokens[low] + sentence.tokens[high]
            one.text, other.text = usual[0], usual[1]


def match_ending(sentence: Sentence, words: list[Word], codec: Codec) -> None:
    last = len(sentence.tokens) - 1
    wanted, found = ending_of(sentence.tokens[last]), ending_of(words[-1].text)
    if words[-1].text in ENDINGS.get(wanted or "", "") or wanted == found:
        return
    if not wanted:
        if (
            len(words) > 1
            and sentence.tokens[last][-1].isalnum()
            and codec.source_count(".") > RARE_ENDING * codec.target_count(words[-1].text)
        ):
            words.pop()
        return
    ways = [*ENDINGS[wanted].removesuffix(";" * (wanted == "?")), *["..."] * (wanted == "…")]
    usual = max([sentence.tokens[last], *ways], key=codec.target_count)
    if codec.target_count(usual) >= RARE_ENDING * codec.source_count(sentence.tokens[last]):
        if found:
            words.pop()
        if not (words and words[-1].text.endswith(usual)):
            words.append(Word(usual, [last]))


def spaces_of(sentence: Sentence, words: list[Word], codec: Codec) -> list[bool]:
    """As in the training translations, except that copies which stay side by side are spaced as they were."""
    found = spaces(
        [word.text if word.text[0].isalnum() or not word.is_fixed else "x" for word in words], codec.rules.spacing
    )
    tokens, spaced = sentence.tokens, [*sentence.spaced, True]
    for at in range(1, len(words)):
        one, other = words[at - 1].copy_of, words[at].copy_of
        if one is not None and other == one + 1:
            ends = (ending_of(tokens[other]) or tokens[other] in "%»") and spaced[other + 1]
            if not (
                ends
                or tokens[one] in DOUBLE_QUOTES
                or tokens[other] in DOUBLE_QUOTES
                or (ending_of(tokens[one]) and spaced[other])
            ):
                found[at] = spaced[other]
        elif one and tokens[one] in "+#" and not spaced[one] and spaced[one + 1] and words[at].text[0].isalnum():
            found[at] = True  # the end of a name such as C#
        elif one in sentence.fixed and not spaced[one + 1] and tokens[one + 1].isalpha() and words[at].text.isalpha():
            found[at] = found[at] and not tokens[one + 1].isascii()  # a placeholder that wraps a word, as a tag does
        elif other and other in sentence.fixed and not spaced[other] and tokens[other - 1].isalpha():
            found[at] = found[at] and not (tokens[other - 1].isascii() and words[at - 1].text.isalpha())
    return found
