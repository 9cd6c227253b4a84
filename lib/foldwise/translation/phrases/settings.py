"""The settings of phrase extraction and estimation."""

from typing import Literal

from foldwise.settings import Settings, setting

Estimator = Literal["cvem", "cvem-pure", "heuristic", "em"]
LONGEST_PHRASE = 32  # a target word's links are a 32-bit mask


class PhraseSettings(Settings):
    """Phrase pairs:"""

    estimator: Estimator = setting("cvem", "how phrase pairs are weighted and pruned")
    max_phrase_length: int = setting(7, "the most words on either side of a pair", ge=1, le=LONGEST_PHRASE)
    segmentation_prior: float = setting(4.0, "the factor that EM gives each phrase in a segmentation", gt=0)
    min_expected_count: float = setting(0.2, "keep the pairs expected this often, in either direction", ge=0)
