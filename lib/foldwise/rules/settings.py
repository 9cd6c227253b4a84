"""The settings of bootstrapping a decision list."""

from typing import Literal

from foldwise.settings import Settings, setting
from foldwise.text.settings import TokenizerSettings

Algorithm = Literal[
    "em", "cautious", "yarowsky", "dl-0", "dl-1", "dl-1-r", "dl-2-s", "dl-2-ml", "majority", "harmonic", "cotraining",
    "dl-cotrain",
]  # fmt: skip
TWO_VIEWS = ("cotraining", "dl-cotrain")


class ExampleSettings(TokenizerSettings):
    """Examples; a saved model keeps these:"""

    input_format: Literal["features", "text"] | None = setting(
        None, "a list of features per line, or a sentence with its [[target]] marked (default: by the first line)"
    )
    window: int = setting(10, "for text: how many words on each side of the target are features", ge=0)


class RuleSettings(Settings):
    """Bootstrapping:"""

    algorithm: Algorithm = setting("em", "how rules and labels are found from each other")
    iterations: int = setting(50, "the most rounds of that; 0 learns from the seeds alone", ge=0)
    threshold: float = setting(
        0.95, "for `yarowsky`, `cautious` and `dl-cotrain`: the precision that a rule must exceed", ge=0, lt=1
    )
    smoothing: float = setting(
        0.1,
        "added to a rule's count, and for `em` at most half the mean count; for `dl-2-s`, the share δ",
        gt=0,
        allow_inf_nan=False,
    )
    growth: int | None = setting(
        None,
        "per round: rules of each label (default: 50), or for `cotraining` examples of each view",
        ge=1,
    )
    first_view: list[str] = setting(
        [], "for co-training: how one view's features begin (default for text: the target and its neighbours)", "P"
    )
    unlabelled_weight: float = setting(
        1.0, "for `em`: what all unlabelled examples weigh, against all labelled ones", gt=0, allow_inf_nan=False
    )
    tolerance: float = setting(
        1e-4, "`em`, `dl-2-ml` and `harmonic` stop once the objective falls by less than this share", ge=0
    )
