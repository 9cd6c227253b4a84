"""What must come through translation unchanged: placeholders, addresses, paths, identifiers, numbers and brackets."""

import unicodedata
import zlib
from collections.abc import Iterator

import regex

# Scripts written without spaces. Their tokens are characters or clusters.
UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}ー\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
LETTER = rf"[\w--[{UNSPACED}]]"  # or digit, or underscore
BLANK = "\u2800"  # stands for a space inside a token
ELEMENT_SIGN = "\ufdd0"  # a noncharacter. It marks the tags and placeholders that stand for a document's elements.

URL = r"""(?i:(?:https?|ftps?|file)://|www\.)[^\s<>"“”«»\u3000-\u303f\uff00-\uffef]*(?:\(\w+\)|[\w/=&#%~+@$*-])"""
EMAIL = r"[\w.+-]{1,64}@[\w-]{1,63}(?:\.[\w-]{1,63}){1,8}"
NUMBER = r"\d++(?:[.,:/-]\d++|[\xa0\u202f]\d{3}(?!\d))*+"

_SIZE = r"(?:[0-9]{1,3}|\*(?:\d\$)?)"
_CONVERSION = rf"[-+#0']{{0,4}}{_SIZE}?(?:\.{_SIZE})?(?:(?:hh?|ll?|I64|[jztLq])?[diouxXeEfFgGaAcCsSpnmr@]|<PRI\w+>)"
PRINTF = regex.compile(rf"%(?:(\d{{1,3}})\$|\(([\w .-]{{1,64}})\))?({_CONVERSION})")
_PLACEHOLDERS = [
    # Apple's plural variables, Ruby's named ones, and references to other strings in i18next, vue-i18n and slang
    r"%(?:\d{1,3}\$)?#@\w{1,64}@|%<\w{1,64}>[\d.]{0,8}[sdfi]|\$t\([^()\n]{1,256}\)|(?<!\w)@(?:\.\w{1,16})?:[\w.]{0,127}\w",
    # %%, %name%, %NAME, printf, Qt and strftime, but not the end of "50%off"
    r"(?!(?<=\d)%\p{L}{2})%(?:%|[A-Za-z][A-Za-z0-9_]{2,63}%(?![a-z])|[A-Z][A-Z0-9_]{2,63}"
    rf"|(?:\d{{1,3}}\$|\([\w .-]{{1,64}}\))?{_CONVERSION}|L?\d{{1,3}}|[-_0^:EO]?[A-Za-z])",
    r"\{\{[^{}\n]{1,80}\}\}\}?|\{%[^{}\n]{1,80}%\}",
    rf"[$%#]?\{{(?: ?[$#/@{ELEMENT_SIGN}-]?[\w.-]{{1,64}}(?:\[\w{{1,32}}\])?(?:\([^{{}}\n]{{0,64}}\))?)?"
    r"(?: ?[:!,|][^{}\n]{0,64})? ?\}",
    r"\$(?:\([\w.:]{1,64}\)|(?<![A-Z]\$)[A-Za-z_][A-Za-z0-9_]{0,63}\$?|\d(?![.,]?\d))",
    r"\[X\d{1,9}X\]|\[\[[\w.]{1,64}\]\]|(?<![^\s(\[\"'])[:@][a-z_][A-Za-z0-9_]{1,63}@?",
    r"&(?:#\d{1,7}|#x[0-9A-Fa-f]{1,6}|[A-Za-z][A-Za-z0-9.]{1,31});",
]
PLACEHOLDER = regex.compile("|".join(_PLACEHOLDERS))

_NAME = rf"[{LETTER}.*$%@+~-]{{1,128}}(?<![.])"
_START = rf"(?<![{LETTER}./\\@%$-])"
_OTHERS = [
    rf"(?<![{LETTER}./<)\]>~-])(?:~|\.\.?)?/(?={LETTER}|[.%$]){_NAME}(?:/{_NAME})*+/?",
    rf"{_START}(?:[A-Za-z]:|\\|{_NAME})\\(?:{_NAME}(?: [A-Z(][\w()]{{1,32}}){{0,3}}\\)*+(?:{_NAME})?(?<!^\\)",
    # A file or a domain, by its ending
    rf"{_START}(?:(?:[A-Za-z0-9_-]{{1,64}}[./]){{0,8}}[A-Za-z0-9_-]{{2,64}}|\*)?(?<![^\sA-Za-z0-9_*(\[\"'“»«„-])"
    rf"\.[a-z][a-z0-9]{{1,7}}(?:\.[a-z0-9]{{1,8}})*+(?:/{_NAME})*+(?!{LETTER})",
    rf"{_START}(?:--[A-Za-z][A-Za-z0-9_-]{{0,63}}|(?<![^\s(\[\"'|,“»«„‘])-[A-Za-z]{{1,2}}(?!{LETTER}|-))",
    rf"{_START}(?={LETTER}{{1,128}}?(?:(?<=_){LETTER}|::{LETTER}|\(\))){LETTER}++(?:::{LETTER}++)*+(?:\(\))?",
    "&&",
    rf"{_START}(?<!:)(?:(?:[0-9a-f]{{1,4}}:){{1,6}}|:):[0-9a-f]{{1,4}}(?::[0-9a-f]{{1,4}}){{0,6}}(?!{LETTER})",  # IPv6
    rf"{_START}[\w./-]{{1,128}}\?\w{{1,64}}=[\w%.+-]{{0,128}}(?:&\w{{1,64}}=[\w%.+-]{{0,128}}){{0,32}}(?<![.])",
    r"`[^`'\n]{1,128}`|\\[nrt]|</?[A-Za-z0-9][\w:.-]{0,63}/?>",
]
# Placeholders with nothing but punctuation between them, as in %d:%02d, stay together.
_CHAIN = rf"(?:{PLACEHOLDER.pattern})(?:[-:/.,_x×=+]{{0,2}}(?:{PLACEHOLDER.pattern}))*+"
_ADDRESS = rf"(?<![{LETTER}.+-])" + EMAIL.replace(r"\w", LETTER)
_KEPT = regex.compile("|".join([URL, _ADDRESS, _CHAIN, *_OTHERS]), regex.V1)
_KEPT_FROM_THIS_WORD = regex.compile(rf"[^ ]*?\K(?:{_KEPT.pattern})", regex.V1)
# A quick test before the slow one. All that is kept has one of these before its first space.
_MAY_BE_KEPT = regex.compile(r"[%{$/\\_@<&`\[]|[.:]\w|(?<!\w)-\w|\(\)|\?\w")

BRACKETS = dict(zip("([{<（［【", ")]}>）］】", strict=True))
DOUBLE_QUOTES = '"“”„«»「」『』'
_COUNTED = regex.compile(rf"\d+|[][(){{}}<>%_\\$|=~^`#@*（）［］【】％{DOUBLE_QUOTES}]")
_ALIKE = str.maketrans("（）［］【】％" + DOUBLE_QUOTES, "()[][]%" + '"' * len(DOUBLE_QUOTES))


def is_kept(token: str) -> bool:
    return not token.isalpha() and bool(_MAY_BE_KEPT.search(token) and _KEPT.fullmatch(token.replace(BLANK, " ")))


def kept_in(text: str) -> Iterator[regex.Match[str]]:
    """Yield all that must be kept, from left to right. Words that pass no quick test are not looked at."""
    position = 0
    while hint := _MAY_BE_KEPT.search(text, position):
        start_of_word = max(text.rfind(" ", position, hint.start()) + 1, position)
        if kept := _KEPT_FROM_THIS_WORD.match(text, start_of_word):
            yield kept
            position = kept.end()
        elif (position := text.find(" ", hint.start())) < 0:
            return


def _in_ascii(digits: str) -> str:
    return digits if digits.isascii() else "".join(str(unicodedata.digit(digit, 0)) for digit in digits)


def digits_of(text: str) -> list[str]:
    """Return a text's runs of digits, whatever their script and whatever stands between them."""
    return [_in_ascii(run) for run in regex.findall(r"\d+", text)]


def signature(token: str) -> int:
    """Hash all that a translation must keep of a token. Phrases with equal sums may translate each other.

    So `7:30` may become `7h30` and `“` may become `«`, but no bracket or digit is lost or invented.
    """
    if is_kept(token):
        return zlib.crc32(token.encode(errors="replace")) + 1
    counted = [_in_ascii(part) if part.isdecimal() else part.translate(_ALIKE) for part in _COUNTED.findall(token)]
    if regex.match(r"[-−]\d", token):
        counted.append("-")
    return sum(zlib.crc32(part.encode()) + 1 for part in counted)
