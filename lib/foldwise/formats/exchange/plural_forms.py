"""The Plural-Forms of a new gettext catalog."""

import functools

from foldwise.formats.exchange import po
from foldwise.progress import log
from foldwise.text.tokenizer import primary

_TWO = "nplurals=2; plural=(n != 1);"
# Where CLDR has moved on, catalogs and their editors still have the rules that msginit writes.
AS_MSGINIT = {
    "pt": _TWO,
    "pt_BR": "nplurals=2; plural=(n > 1);",
    "he": _TWO,
    "tr": _TWO,
    "hu": _TWO,
    "lv": "nplurals=3; plural=(n%10==1 && n%100!=11 ? 0 : n != 0 ? 1 : 2);",
    "ga": "nplurals=3; plural=n==1 ? 0 : n==2 ? 1 : 2;",
}


def _listed_forms(language: str | None) -> str:
    """Return a language's Plural-Forms from Babel, whose rules are those of the gettext manual and of CLDR."""
    from babel import Locale, UnknownLocaleError  # slow to import
    from babel.messages.plurals import PLURALS
    from babel.plural import to_gettext

    code = (language or "").replace("-", "_")
    if forms := AS_MSGINIT.get(code) or AS_MSGINIT.get(primary(code) or ""):
        return forms
    if known := PLURALS.get(code) or PLURALS.get(primary(code) or ""):
        return "nplurals={}; plural={};".format(*known)
    try:
        rule = Locale.parse(primary(code)).plural_form
    except (UnknownLocaleError, ValueError, TypeError):
        log.warning("the plural forms of the model's target language are not known. Check Plural-Forms in the output.")
        return _TWO
    return to_gettext(rule) if rule.tags else "nplurals=1; plural=0;"


@functools.cache
def plural_forms(language: str | None) -> str:
    """Return the Plural-Forms to write for a language.

    CLDR gives French and its kin a third form for whole millions, which their catalogs do not have.
    """
    listed = _listed_forms(language)
    _, form_for = po.plural_rule(listed) or (0, int)
    if form_for(1) == 0 and {form_for(number) for number in range(2, 1000)} == {2}:
        return f"nplurals=2; plural=(n {'!=' if form_for(0) else '>'} 1);"
    return listed
