"""The settings of tokenising."""

from typing import Literal

from foldwise.settings import Settings, setting

TokenizerName = Literal["moses", "none"]


class TokenizerSettings(Settings):
    """Cutting text into words:"""

    tokenizer: TokenizerName = setting("moses", "moses for raw text; none only splits at spaces and tabs")
    lang: str | None = setting(None, "the text's language, for the tokenizer", "L")
