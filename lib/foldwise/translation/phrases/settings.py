"""The settings of phrase extraction and estimation."""

from typing import Literal

from foldwise.settings import Settings, setting
from foldwise.thresholds import LEAST_EXPECTED

Estimator = Literal["cvem", "cvem-pure", "heuristic", "em"]
LONGEST_PHRASE = 32  # a target word's links are a 32-bit mask


class PhraseSettings(Settings):
    """Phrase pairs:"""

    estimator: Estimator = setting("cvem", "how phrase pairs are weighted and pruned")
    max_phrase_length: int = setting(7, "the most words on either side of a pair", ge=1, le=LONGEST_PHRASE)
    segmentation_prior: float = setting(4.0, "the factor that EM gives each phrase in a segmentation", gt=0)
    min_expected_count: float | None = setting(
        None,
        f"keep just the pairs expected this often (default: {LEAST_EXPECTED}, and more pairs while the table is small)",
        ge=0,
    )

    @property
    def least_expected(self) -> float:
        return LEAST_EXPECTED if self.min_expected_count is None else self.min_expected_count

    @property
    def spares(self) -> bool:
        """Whether pairs that EM would prune are also judged by their kind."""
        return self.estimator == "cvem" and self.min_expected_count is None
