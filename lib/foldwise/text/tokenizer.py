"""Cutting lines into tokens. Tokens never contain an ASCII space or tab, and are joined by single spaces.

Translation uses `spaced_tokens`. `tokenize` keeps fewer things whole: stored grammars and decision lists depend on it.
"""

import functools
import itertools
import unicodedata
from typing import Any

import regex

from foldwise.text.settings import TokenizerName
from foldwise.text.verbatim import BLANK, EMAIL, LETTER, NUMBER, UNSPACED, URL, kept_in

PLACEHOLDER = (
    r"%(?:\d{1,3}\$|\(\w{1,64}\))?[-+#0]?\d{0,3}(?:\.\d{1,3})?(?:l{1,2}|[hz])?[sdifuxXgeEcopr@](?![a-z]{2})|%L?\d{1,3}"
    r"|\{\{\u2800?[\w.]{1,64}\u2800?\}\}|[$%]?\{[\w.:!,]{0,64}\}"
)
MARKUP = r"</?[A-Za-z][\w:-]{0,32}/?>|&#?\w{1,16};|\[[A-Z_]{2,32}\]|\|{2,}|\.{2,}"
EMOJI = r"(?=[\p{Emoji_Presentation}\p{Regional_Indicator}]|\p{Emoji}[\ufe0f\u200d\p{Emoji_Modifier}])\X"
SYLLABLE = rf"[\p{{Katakana}}ー]{{2,12}}|[เ-ไເ-ໄ]?(?=[{UNSPACED}])\X[ะาๅະາ]?"
JOINED_WORD = rf"(?<!{LETTER})(?=[{LETTER}--\p{{M}}--\p{{Join_C}}]++[\p{{M}}\p{{Join_C}}]){LETTER}++"
ELISION = r"(?i:\b(?:[cdjlmnst]|\p{L}{0,6}qu|\p{L}{1,4}ll|un)['’](?=\p{L})(?!(?:s|t|re|ve|ll|d|m)\b))"
CLITIC = r"(?i:s|t|re|ve|ll|d|m)\b"

# The tokens that only translate as themselves when the user has done the tokenising.
VERBATIM = regex.compile(f"{URL}|{EMAIL}|{PLACEHOLDER}|[-+−]?{NUMBER}")
_WHOLE_NUMBER = rf"(?<![{LETTER}.,-])[-+−]?{NUMBER}(?![{LETTER}-])"
_ASCII_EMAIL = EMAIL.replace(r"\w", rf"[\w--[{UNSPACED}]]")
_WHOLE = [URL, rf"(?<![{LETTER}.+-]){_ASCII_EMAIL}", PLACEHOLDER, MARKUP, EMOJI, _WHOLE_NUMBER, SYLLABLE, JOINED_WORD]
# sacremoses cuts these apart: words of scripts that it does not know, units such as m², and words with an apostrophe
# in the languages where that is a letter.
_OTHER_SCRIPT = rf"[\p{{L}}--[\p{{Latin}}\p{{Greek}}\p{{Cyrillic}}{UNSPACED}]]"
_ODD_WORD = rf"(?<!{LETTER})(?:(?={LETTER}{{0,64}}?{_OTHER_SCRIPT}){LETTER}++(?:-{LETTER}++)*+|{LETTER}++\p{{No}}++)"
ELIDING = (None, "en", "fr", "it", "ca", "oc", "co", "wa", "rm", "fur", "lij", "sc", "scn", "nap", "lmo", "pms", "vec")
_SPACE = regex.compile(r"(?:(?!(?<=\d)[\xa0\u202f]\d{3}(?!\d))[\s\x00-\x1f\x7f-\x9f\u200b\ufeff])+")
_INVISIBLE = regex.compile(r"\xad|\x1b\[[\d;]{0,16}m")  # soft hyphens, and a terminal's colour codes
_INNER_APOSTROPHE = regex.compile(r"(?<=\w)’(?=\p{L})")
_SPACED_BRACES = regex.compile(r"\{\{ ([\w.]{1,64}) \}\}")
_BARE_WORD = regex.compile("[A-Za-zÀ-ÖØ-öø-žΆΈ-ΊΌΎ-ΡΣ-ώЀ-џ]+")
CACHED_TEXTS = 1 << 16
LONGEST_CACHED = 64  # characters


def primary(language: str | None) -> str | None:
    """Return a language's primary subtag: `pt` for `pt-BR` or `PT_br`."""
    return language.replace("_", "-").split("-")[0].lower() if language else None


def normalise(line: str) -> str:
    """Compose accents, drop what is invisible, and put one space for each run of white space and control characters."""
    if "  " in line or not line.isprintable():
        line = _SPACE.sub(" ", _INVISIBLE.sub("", line))
    line = unicodedata.normalize("NFC", line).strip(" ")
    return _SPACED_BRACES.sub("{{\u2800\\1\u2800}}", line) if "{{ " in line else line


def denormalise(line: str) -> str:
    """Undo the one change of `normalise` that a reader would see: `{{ name }}` is one token, with blanks for spaces."""
    return line.replace("{{\u2800", "{{ ").replace("\u2800}}", " }}")


def split_plain(line: str) -> list[str]:
    return list(filter(None, line.replace("\t", " ").split(" ")))


@functools.lru_cache(CACHED_TEXTS)
def _is_bare(word: str) -> bool:
    return bool(_BARE_WORD.fullmatch(word))


class Tokenizer:
    """Moses's rules for words and punctuation, around the things that must stay whole or have no spaces."""

    def __init__(self, language: str | None) -> None:
        from sacremoses import MosesTokenizer  # slow to import, and `none` does without

        language = primary(language)
        # Moses has rules for the apostrophes of English, French and Italian alone.
        moses_elides = language in ("en", "fr", "it")
        whole = _WHOLE if moses_elides else [*_WHOLE, ELISION]
        self._whole = regex.compile("(" + "|".join(whole) + ")", regex.V1)
        letter = rf"[{LETTER}--\p{{Latin}}]" if language in ELIDING else LETTER
        with_apostrophe = rf"(?<!{LETTER}){LETTER}++(?:(?<={letter})['’](?=\p{{L}}){LETTER}++)++"
        if language is None:  # an apostrophe is a letter, unless it shortens a word as in English, French or Italian
            with_apostrophe += rf"|(?<!{LETTER})(?!{ELISION}){LETTER}++(?:['’](?!{CLITIC})(?=\p{{L}}){LETTER}++)++"
        words = [MARKUP, EMOJI, _WHOLE_NUMBER, SYLLABLE, with_apostrophe, JOINED_WORD, _ODD_WORD]
        if language in ELIDING and not moses_elides:
            words.append(ELISION)
        self._whole_words = regex.compile("(" + "|".join(words) + ")", regex.V1)
        self._moses: Any = MosesTokenizer(language if language not in (None, "zh", "ja", "ko") else "en")
        # sacremoses builds these sets anew for each word that ends in a full stop.
        self._moses.islower = str.islower
        self._moses.isanyalpha = lambda text: any(map(str.isalpha, text))
        self._cached_ordinary = functools.lru_cache(CACHED_TEXTS)(self._ordinary)
        self._cached_run = functools.lru_cache(CACHED_TEXTS)(self._run)

    def _ordinary(self, text: str) -> list[str]:
        """Cut text where Moses does, but keep its characters as they are."""
        straight = _INNER_APOSTROPHE.sub("'", text) if "’" in text else text
        tokens: list[str] = self._moses.tokenize(straight, escape=False)
        letters = "".join(text.split())
        if "".join(tokens) == letters:
            return tokens
        if sum(map(len, tokens)) != len(letters):  # the text contains a marker that sacremoses uses itself
            return text.split()
        rest = iter(letters)
        return ["".join(next(rest) for _ in token) for token in tokens]

    def split(self, normalised: str) -> list[str]:
        return self._around(self._whole, normalised)

    def split_keeping(self, normalised: str) -> list[str]:
        """Split a line so that all that must be kept stays whole, with BLANK for its spaces."""
        tokens = []
        position = 0
        for kept in kept_in(normalised):
            tokens += self._words(normalised[position : kept.start()])
            tokens.append(kept[0].replace(" ", BLANK))
            position = kept.end()
        return tokens + self._words(normalised[position:])

    def _words(self, text: str) -> list[str]:
        """Most words are bare letters, which no rule cuts. The rules see only the runs of other words."""
        words = text.split(" ")
        tokens: list[str] = []
        end = 0
        for is_bare, group in itertools.groupby(words, _is_bare):
            run = list(group)
            end += len(run)
            if not is_bare:
                before = "a " if end > len(run) else ""
                after = "" if end == len(words) else " a" if words[end][0].islower() else " A"
                written = " ".join(run)
                run = (self._cached_run if len(written) < LONGEST_CACHED else self._run)(before, written, after)
            tokens += run
        return tokens

    def _run(self, before: str, text: str, after: str) -> list[str]:
        """Cut a run between stand-ins for its bare neighbours. Only their presence and case matter to the rules."""
        tokens = self._around(self._whole_words, before + text + after)
        return tokens[bool(before) : len(tokens) - bool(after)]

    def _around(self, whole: regex.Pattern[str], text: str) -> list[str]:
        """Make a token of each match of `whole`, and leave the text around those to Moses."""
        tokens = []
        for number, part in enumerate(whole.split(text)):
            is_match = number % 2 == 1
            if is_match:
                tokens.append(part)
                continue
            ordinary = part.strip()
            if ordinary:
                tokens += (self._cached_ordinary if len(ordinary) < LONGEST_CACHED else self._ordinary)(ordinary)
        return tokens


@functools.cache
def _tokenizer(language: str | None) -> Tokenizer:
    return Tokenizer(language)


def tokenize(line: str, name: TokenizerName, language: str | None) -> list[str]:
    return split_plain(line) if name == "none" else _tokenizer(language).split(normalise(line))


def _is_initial(token: str) -> bool:
    return len(token) == 2 and token[0].isupper() and token[1] == "."


def spaced_tokens(line: str, name: TokenizerName, language: str | None) -> tuple[list[str], list[bool]]:
    """Return the tokens of a line without markup, and whether each had a space before it."""
    if name == "none":
        tokens = split_plain(line)
        return tokens, [number > 0 for number in range(len(tokens))]
    text = denormalise(normalise(line))
    tokens = _tokenizer(language).split_keeping(text)
    if len(tokens) > 2 and _is_initial(tokens[-1]):  # an initial does not end a text, so this is a full stop
        tokens[-1:] = [tokens[-1][0], "."]
    spaced = []
    position = 0
    for token in tokens:
        has_space = text[position : position + 1] == " "
        spaced.append(has_space)
        position += len(token) + 1 if has_space else len(token)
    return tokens, spaced
