"""The settings of self-training. The defaults are those of Haffari (2009, section 4.3)."""

from typing import Literal

from foldwise.settings import Settings, setting
from foldwise.translation.model.limits import MAX_POP_LIMIT

TableUpdate = Literal["additional", "mixture", "full"]
Selection = Literal["sample", "threshold", "top", "all"]


class SelfTrainingSettings(Settings):
    """Self-training:"""

    rounds: int = setting(3, "how often to translate, select and train", ge=1)
    transductive: bool = setting(False, "the text is what will be translated: use all of it, and the dev set's source")
    chunk: int = setting(5000, "otherwise, add this many lines each round, those most like the dev set first", ge=1)
    training: TableUpdate = setting(
        "additional", "a further phrase table, a mixture with the first, or a new first one"
    )
    new_table_weight: float = setting(0.1, "the share of the new table in a mixture", gt=0, lt=1)
    scoring: Literal["length", "confidence"] = setting("length", "the model's score per word, or fitted confidence")
    selection: Selection = setting("sample", "importance sampling, a fitted threshold, the best few, or all")
    count: int | None = setting(None, "translations to sample (default: 8000), or best ones to keep (half)", ge=1)
    nbest: int | None = setting(
        None, "translations per line (default: 20 for sampling or confidence, and else 1)", ge=1, le=1000
    )
    wer_limit: float | None = setting(
        None, "a dev translation with more errors per word than this is incorrect (default: the median)", ge=0
    )
    consensus: bool = setting(False, "with several source languages, all learn from their consensus translations")
    pop_limit: int = setting(25, "hypotheses kept per stack while translating the text", ge=1, le=MAX_POP_LIMIT)
