"""The settings of bootstrapping a decision list."""

from typing import Literal

from foldwise.settings import Settings, setting
from foldwise.text.settings import TokenizerSettings

Algorithm = Literal["cautious", "yarowsky", "dl-0", "dl-1", "dl-2-s", "dl-2-ml", "majority", "harmonic", "cotraining"]


class ExampleSettings(TokenizerSettings):
    """Examples; a saved model keeps these:"""

    input_format: Literal["features", "text"] | None = setting(
        None, "a list of features per line, or a sentence with its [[target]] marked (default: by the first line)"
    )
    window: int = setting(10, "for text: how many words on each side of the target are features", ge=0)


class RuleSettings(Settings):
    """Bootstrapping:"""

    algorithm: Algorithm = setting("dl-0", "how rules and labels are found from each other")
    iterations: int = setting(50, "the most rounds of that; 0 learns from the seeds alone", ge=0)
    threshold: float = setting(0.95, "for `yarowsky` and `cautious`: the precision that a rule must exceed", ge=0, lt=1)
    smoothing: float = setting(0.1, "added to a rule's count; for `dl-2-s`, the share δ", gt=0, allow_inf_nan=False)
    growth: int | None = setting(
        None,
        "rules per label and round for `cautious` (default: 5); examples per view and round for `cotraining`",
        ge=1,
    )
    first_view: list[str] = setting(
        [], "for `cotraining`: how one view's features begin (default for text: the target and its neighbours)", "P"
    )
    tolerance: float = setting(
        1e-4, "`dl-2-ml` and `harmonic` stop once the objective falls by less than this share", ge=0
    )
