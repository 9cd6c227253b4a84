"""The settings of the language model."""

from foldwise.settings import Settings, setting

MAX_ORDER = 15  # an n-gram's key holds its order in four bits


class LmSettings(Settings):
    """The language model:"""

    order: int = setting(5, "the longest n-gram", ge=1, le=MAX_ORDER)
