"""The settings of the EM loop."""

from foldwise.settings import Settings, setting


class EmSettings(Settings):
    """Cross-validated EM:"""

    iterations: int = setting(6, "the most EM iterations", ge=1)
    tolerance: float = setting(1e-4, "stop once an iteration gains less than this share of the log-likelihood", ge=0)
    restarts: int = setting(0, "further runs from random parameters; the most likely of all runs is kept", ge=0)
