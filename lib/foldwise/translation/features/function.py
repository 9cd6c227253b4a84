"""What a feature function gives to training, to the model's folder and to the decoder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from foldwise.arrays.flat import Array, Int32Array, Int64Array, Ragged
from foldwise.arrays.npy import map_array
from foldwise.corpus.bitext import Bitext
from foldwise.translation.meaning.traces import Excuses
from foldwise.translation.phrases.table import PhraseTable

if TYPE_CHECKING:  # translating needs no Spark
    from foldwise.cluster.blocks import Blocks


class TrainingSample(NamedTuple):
    """What a feature learns from."""

    pairs: Bitext  # with their links: the whole corpus, or a sample of bounded size
    words: list[str]  # by id
    classes: Int32Array  # [side, word]
    corpus_size: int  # the target words of the whole corpus
    seed: int


class ShardedSample(NamedTuple):
    """The same, for a feature that learns in many tasks."""

    shards: "Blocks[Bitext]"  # cached. A pair's shard depends only on its line.
    words: list[str]
    classes: Int32Array
    corpus_size: int
    seed: int


class Placements(NamedTuple):
    """Every way to use a translation option in a batch: an option, at a place where its source phrase occurs."""

    sentence: Int32Array
    start: Int64Array  # the phrase's first word, counted through the whole batch
    option: Int64Array


class SourceBatch(NamedTuple):
    """Some sentences that are about to be decoded, with their translation options."""

    sentences: Ragged  # ids from the vocabulary's size up are words that the model does not know
    options: PhraseTable  # one row per option
    placements: Placements
    classes: Array  # the model's: [side, word]
    excuses: Excuses  # from the sentences' fuzzy matches


@dataclass(frozen=True)
class FeatureFunction:
    """One term of the log-linear model."""

    name: str  # in the manifest. Its arrays are stored under it too.
    weight_name: str  # in the manifest's weights, and in n-best lists
    extra: str  # the value of --extras that turns it on
    description: str  # for messages
    initial_weight: float | tuple[float, ...]  # several, if the feature has several values
    # Returns an array or a named tuple of arrays to store, or None if this corpus should do without the feature.
    # It gets a `TrainingSample`. With `shards`, it gets a `ShardedSample`, and returns one block with its result.
    learn: Callable[[Any], Any]
    # From the model's folder, whatever `prepare` needs.
    load: Callable[[Path], Any]
    # Called once per batch with what `load` gave. A stateless feature returns its value for each placement,
    # or a row of values.
    prepare: Callable[[Any, SourceBatch], Any]
    # The same for phrase pairs without their sentence, if that helps to rank a phrase's options before the search.
    estimate: Callable[[Any, PhraseTable], Array] | None = None
    # A stateful feature depends on the phrases before, so it needs compiled code in `decode/extension.py` as well.
    is_stateful: bool = False
    word_reward: float = 0.0  # taken off the initial word penalty, to make up for what the feature charges each word
    lowest_weight: float = 0.0  # that tuning may give it
    fixed_weights: int = 0  # so many of its last weights are not tuned
    shards: Callable[[int], int] | None = None  # from the corpus's target words, the number of tasks that it learns in

    @property
    def initial_weights(self) -> list[float]:
        return list(self.initial_weight) if isinstance(self.initial_weight, tuple) else [self.initial_weight]


class LoadedFeature(NamedTuple):
    """A feature function of a particular model."""

    function: FeatureFunction
    parameters: Any  # as `load` gave them


def stored_files(name: str, arrays: Any) -> dict[str, Array]:
    """Return the arrays by file name. One array gets a file, and a named tuple of them gets a folder."""
    if not hasattr(arrays, "_asdict"):
        return {f"{name}.npy": arrays}
    files: dict[str, Array] = {}
    for field, value in arrays._asdict().items():
        files |= stored_files(f"{name}/{field}", value)
    return files


def map_fields(folder: Path, fields: Iterable[str]) -> list[Array]:
    """Map the arrays of a named tuple that was stored in this folder."""
    return [map_array(folder / f"{field}.npy") for field in fields]
