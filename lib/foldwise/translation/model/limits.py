"""The bounds of the search's settings."""

MAX_DISTORTION = 60  # the words after the first gap must fit a 64-bit mask
MAX_POP_LIMIT = 100_000  # a stack's cells must fit the index of a heap entry
MAX_LANGUAGE_MODELS = 4  # a hypothesis has room for the contexts of so many
