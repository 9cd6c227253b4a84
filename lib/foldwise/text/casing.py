"""Changing case by the rules of each language."""

import unicodedata

import regex

from foldwise.text.tokenizer import primary

DOTTED = ("tr", "az", "crh", "tt")  # languages in which i and ı are two letters, with the capitals İ and I


def lower(word: str, language: str | None) -> str:
    if primary(language) in DOTTED:
        word = word.replace("I", "ı")
    return word.replace("İ", "i").lower()


def upper(word: str, language: str | None) -> str:
    """Return a word in capitals. Greek capitals have no accents, and Georgian has no capitals."""
    if word.isascii() and primary(language) not in DOTTED:
        return word.upper()
    word = word.replace("i", "İ") if primary(language) in DOTTED else word
    word = regex.sub(r"(?<=\p{Greek}\u0308?)\u0301", "", unicodedata.normalize("NFD", word))
    return unicodedata.normalize("NFC", regex.sub(r"\P{Georgian}+", lambda run: run[0].upper(), word))


def capitalised(word: str, language: str | None) -> str:
    if primary(language) == "nl" and word.startswith("ij"):
        return "IJ" + word[2:]
    if word[0] == "i" and primary(language) in DOTTED:
        return "İ" + word[1:]
    return word[0].title() + word[1:]


def script_of_word(word: str) -> str | None:
    """Return the script of a word's first letter, as Unicode's names begin. Chinese and Japanese count as one."""
    letter = next((character for character in word if unicodedata.category(character) in ("Lu", "Ll", "Lo")), None)
    script = unicodedata.name(letter, "CJK").split()[0] if letter else None
    return "CJK" if script in ("HIRAGANA", "KATAKANA", "HALFWIDTH") or word == "ー" else script
