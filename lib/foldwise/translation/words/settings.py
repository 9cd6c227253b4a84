"""The settings of cutting words."""

from typing import Literal

from foldwise.settings import Settings, setting

Sides = Literal["source", "target", "both"]


class SubwordSettings(Settings):
    """Subwords:"""

    subwords: int | None = setting(
        None,
        "cut words into about N different pieces; 0 for whole words (default: by the unknown words)",
        ge=0,
        le=10**6,
    )
    subword_sides: Sides | None = setting(None, "which sides to cut (default: both, if they share an alphabet)")
    join_characters: bool | None = setting(
        None,
        "join the characters of scripts without spaces into word-like units (default: if a side has such a script)",
    )
