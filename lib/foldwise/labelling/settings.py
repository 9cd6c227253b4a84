"""The settings of learning to label."""

from typing import Literal

from foldwise.settings import Settings, setting


class PatternSettings(Settings):
    """Patterns:"""

    estimator: Literal["cvem", "exhaustive", "ensemble", "em"] = setting("cvem", "how patterns are weighted")
    probabilities: Literal["conditional", "joint"] = setting(
        "conditional", "of labels given words and the reverse, with transitions; or of independent patterns"
    )
    max_pattern_length: int = setting(3, "the most words in a pattern", ge=1, le=32)
    segmentation_prior: float = setting(1.0, "the factor that EM gives each pattern in a segmentation", gt=0)
    smoothing: float = setting(0.1, "after EM, add this share of how often a pattern occurs", gt=0)
    min_word_count: int = setting(2, "replace rarer words by their signatures", ge=1)
    folds: int = setting(10, "the number of cross-validation folds", ge=2, le=63)
