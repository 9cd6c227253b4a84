"""What a translation model's manifest.json says. docs/formats.md describes the folder around it."""

from typing import Any

from foldwise.corpus.counts import CorpusCounts
from foldwise.files.manifest import Entry, Format, Manifest
from foldwise.translation.lm.streams import Stream
from foldwise.translation.model.model import SearchRules, TextRules, Weights

DATA = "data"  # the folder with the training and dev pairs, which translating does not need


class Counts(CorpusCounts, total=False):
    """A model that was imported from Moses has only the last."""

    extracted_pairs: int
    usable_pairs: int  # those that occur in more than one fold
    phrase_pairs: int  # those that the tables hold


class Scores(Entry):
    log_likelihood: list[float] = []  # of each EM iteration
    dev_bleu: float | None = None  # of the tuned weights, on the model's own tokens
    dev_bleu_by_round: list[float] = []  # the same before tuning, and after each round
    dev: dict[str, Any] = {}  # BLEU and chrF of the finished text, as `evaluate` gives them


class TableEntry(Entry):
    features: list[str]  # the names of its score columns
    pairs: int
    pairs_by_source_length: list[int]  # from one word up
    extracted_by_source_length: list[int] = []  # the same before pruning


class LanguageModelEntry(Entry):
    stream: Stream
    order: int
    homes: int  # see `NgramTable`
    ngrams: list[int] = []  # how many of each order
    fallback_orders: list[int] = []  # those for which the text was too small to define the discounts


class DataFile(Entry):
    name: str
    crc32: int
    pairs: int = 0


class DataEntry(Entry):
    parts: list[DataFile]  # the training pairs
    unused: DataFile | None = None  # the keys of the sentences that were dropped although they had a translation


class ModelManifest(Manifest):
    counts: Counts = {}
    scores: Scores = Scores()
    seconds: dict[str, float] = {}  # per stage of training
    weights: Weights
    moses_weights: Weights | None = None  # fitted without the features that Moses cannot run
    search: SearchRules
    text: TextRules
    tables: list[TableEntry]
    language_models: list[LanguageModelEntry]
    data: DataEntry | None = None
    promotion: dict[str, Any] | None = None  # what `retrain` measured before it made this version current
    self_training: dict[str, Any] | None = None  # what `selftrain` did to it


MODEL = Format(
    "foldwise-model", 1, ModelManifest, "translation model", "`foldwise train` or `foldwise convert`", "word_marks.npy"
)
