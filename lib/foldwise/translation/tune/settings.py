"""The settings of tuning."""

from typing import Literal

from foldwise.settings import Settings, setting


class TuneSettings(Settings):
    """Tuning:"""

    tuner: Literal["expected", "mira", "mert"] = setting(
        "expected", "expected BLEU and chrF, k-best batch MIRA, or minimum error rate training"
    )
    tune_iterations: int = setting(8, "the most rounds of decoding and optimising", ge=1)
    tune_nbest: int = setting(100, "translations per dev sentence and round", ge=2)
