"""The settings of parsing with a grammar."""

from typing import Literal

from foldwise.settings import Settings, setting

Objective = Literal["mcp", "mpp", "mpd", "shortest"]
InputFormat = Literal["text", "tagged", "trees"]


class ParseSettings(Settings):
    """The search:"""

    objective: Objective = setting(
        "mcp", "maximum constituents, most probable parse, most probable derivation, or shortest derivation"
    )
    threshold: float = setting(
        1e-4, "drop the productions that the coarse pass finds less likely than this", ge=0, le=1
    )
