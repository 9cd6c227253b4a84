"""The settings of training a translation model."""

from typing import TYPE_CHECKING, Literal

from foldwise.corpus.settings import CorpusSettings
from foldwise.em.settings import EmSettings
from foldwise.settings import Settings, setting
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.features.function import FeatureFunction
from foldwise.translation.features.registry import FEATURE_FUNCTIONS
from foldwise.translation.lm.settings import LmSettings
from foldwise.translation.model.limits import MAX_DISTORTION
from foldwise.translation.phrases.settings import PhraseSettings
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.words.settings import SubwordSettings

CLASS_LANGUAGE_MODELS = ("class-lm", "class-pair-lm")
EXTRAS = (
    "counts",
    "hierarchical",
    *CLASS_LANGUAGE_MODELS,
    *(function.extra for function in FEATURE_FUNCTIONS),
    "compounds",
    "subwords",
    "none",
)
if TYPE_CHECKING:  # mypy cannot follow a Literal that is computed
    Extra = str
else:
    Extra = Literal[EXTRAS]


class ModelSettings(SubwordSettings, AlignSettings, PhraseSettings, EmSettings, LmSettings, TuneSettings):
    """The model:"""

    extras: list[Extra] | None = setting(
        None, "features beyond Moses's standard ones (default: all with the cvem estimator, and none with the others)"
    )
    iterations: int = setting(4, "the most EM iterations", ge=1)
    classes: int = setting(100, "the number of word classes", ge=2, le=2000)
    distortion_limit: int | None = setting(
        None, "the longest jump in the source when decoding (default: by the links)", ge=0, le=MAX_DISTORTION
    )
    pack: bool | None = setting(None, "round and pack the scores, for a third of the size (default: with cvem)")
    keep_data: bool = setting(True, "keep the pairs in the model, as its memory and for `pick` and `selftrain`")

    @property
    def packs(self) -> bool:
        if self.pack is None:
            return self.estimator == "cvem"
        return self.pack

    def has(self, extra: Extra) -> bool:
        if self.extras is None:
            return self.estimator == "cvem" and extra in EXTRAS
        return extra in self.extras

    @property
    def feature_functions(self) -> list[FeatureFunction]:
        return [function for function in FEATURE_FUNCTIONS if self.has(function.extra)]

    @property
    def needs_classes(self) -> bool:
        return bool(self.feature_functions) or any(map(self.has, CLASS_LANGUAGE_MODELS))


class HoldOutSettings(Settings):
    """Without a dev set:"""

    hold_out: int | None = setting(
        None, "tune on N of the corpus's pairs; 0 leaves the model untuned (default: a tenth, up to 1,000)", ge=0
    )


class TrainSettings(CorpusSettings, ModelSettings, HoldOutSettings):
    """Further training data:"""

    dev_source: list[str] = setting([], "source sentences to tune on, which are not in the corpus", "FILE")
    dev_target: list[str] = setting([], "their translations", "FILE")
    dev_corpus: list[str] = setting([], "pairs to tune on, in files that hold both sides", "FILE")
    alignment: list[str] = setting([], "your own links, as `i-j` lines or in GIZA++'s A3 format", "FILE")
    lm_text: list[str] = setting([], "further target text for the language model", "FILE")
    dictionary: list[str] = setting([], "word lists, as tables, LIFT or Toolbox, for what the corpus lacks", "FILE")
