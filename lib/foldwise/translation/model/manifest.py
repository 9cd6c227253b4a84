"""What a translation model's manifest.json says. docs/formats.md describes the folder around it."""

from typing import Any

from foldwise.corpus.settings import CorpusCounts
from foldwise.files.manifest import Checksum, Format, Manifest, ManifestSection
from foldwise.translation.lm.streams import Stream
from foldwise.translation.model.model import SearchRules, TextRules, Weights

DATA = "data"  # the folder with the training and dev pairs, which translating does not need


class ModelCounts(CorpusCounts, total=False):
    """What training counted. A model that was imported from Moses has only `phrase_pairs`."""

    extracted_pairs: int
    usable_pairs: int  # those that occur in more than one fold
    held_out_pairs: int  # those that were tuned on for want of a dev set
    phrase_pairs: int  # those that the tables hold
    added_pairs: int  # sentence pairs that increments have added since the last full training
    dictionary_words: int  # those that a dictionary translates, since the corpus lacks or hardly has them


class Scores(ManifestSection):
    log_likelihood: list[float] = []  # of each EM iteration
    unknown_share: float | None = None  # of the source's tokens in new text
    dev_bleu: float | None = None  # of the tuned weights, on the model's own whole words
    dev_bleu_by_round: list[float] = []  # the same before tuning, and after each round
    length_ratio: float | None = None  # of those translations to the references
    letter_ratio: float | None = None  # the same in letters
    tuning_warnings: list[str] = []
    dev: dict[str, Any] = {}  # BLEU and chrF of the finished text, as `evaluate` gives them


class Choice(ManifestSection):
    """A setting that training fits to the corpus, unless the user gives it."""

    setting: str
    value: Any
    reason: str

    @classmethod
    def given(cls, setting: str, value: Any) -> "Choice":
        return cls(setting=setting, value=value, reason="it was given")


class TableEntry(ManifestSection):
    features: list[str]  # the names of its score columns
    pairs: int
    pairs_by_source_length: list[int]  # from one word up
    extracted_by_source_length: list[int] = []  # the same before pruning
    packed_orientations: int = 0  # the reordering columns of a table that is packed, as in `phrases/packing.py`


class LanguageModelEntry(ManifestSection):
    stream: Stream
    order: int
    homes: int  # see `NgramTable`
    word_bits: int = 0  # likewise
    ngrams: list[int] = []  # how many of each order
    fallback_orders: list[int] = []  # those for which the text was too small to define the discounts


class AlignerEntry(ManifestSection):
    stem_letters: int  # by which it knows words; 0 for whole words


class DataFile(ManifestSection):
    name: str
    crc32: int
    pairs: int = 0


class BaseEntry(ManifestSection):
    """The model as it was before its recent pairs, from which the next increment starts again."""

    parts: int  # the first so many have its pairs
    last_line: int
    words: int
    usable_pairs: int
    table: TableEntry
    table_files: dict[str, Checksum]  # by their paths in that model


class DataEntry(ManifestSection):
    parts: list[DataFile]  # the training pairs
    unused: DataFile | None = None  # the keys of the sentences that were dropped although they had a translation
    noise: DataFile | None = None  # the keys of the records that were dropped as noise
    base: BaseEntry | None = None


class ModelManifest(Manifest):
    choices: list[Choice] = []
    counts: ModelCounts = {}
    scores: Scores = Scores()
    seconds: dict[str, float] = {}  # per stage of training
    weights: Weights
    moses_weights: Weights | None = None  # fitted without the features that Moses cannot run
    confidence: dict[str, float] = {}  # its coefficients, fitted under these weights and tables; see `../confidence/`
    search: SearchRules
    text: TextRules
    tables: list[TableEntry]
    language_models: list[LanguageModelEntry]
    context: list[str] = []  # the names of its feature functions, from `features/registry.py`
    aligner: AlignerEntry | None = None
    memory: int = 0  # its number of entries
    data: DataEntry | None = None
    promotion: dict[str, Any] | None = None  # what `retrain` measured before it made this version current
    self_training: dict[str, Any] | None = None  # what `selftrain` did to it


MODEL = Format("foldwise-model", 3, ModelManifest, "translation model", "`foldwise train` or `foldwise convert`")
