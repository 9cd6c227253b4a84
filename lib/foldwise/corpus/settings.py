"""The settings of reading and preparing text, and the counts that it reports."""

from typing_extensions import TypedDict

from foldwise.formats.common.settings import FormatSettings
from foldwise.settings import Settings, setting
from foldwise.text.settings import TokenizerName


class CleaningSettings(Settings):
    """Preparing the corpus:"""

    source_lang: str | None = setting(None, "the source language, such as en or pt-BR", "L")
    target_lang: str | None = setting(None, "the target language", "L")
    tokenizer: TokenizerName | None = setting(
        None, "moses for raw text (the default); none only splits at spaces and tabs"
    )
    max_length: int = setting(100, "drop pairs with more tokens than this on a side", ge=1, le=4096)
    max_ratio: float = setting(9.0, "drop pairs with one side this many times as long as the other", ge=1)
    deduplicate: bool | None = setting(
        None, "keep only the first of identical pairs (default: training drops copies of sentences, if there are many)"
    )
    drop_noise: bool | None = setting(
        None, "leave out misaligned, foreign and untranslated pairs (default: when training or preparing)"
    )
    folds: int = setting(10, "the number of cross-validation folds", ge=2, le=63)

    @property
    def tokenizer_name(self) -> TokenizerName:
        """Return the tokenizer to use. `tokenizer` itself stays unset, so that a prepared corpus can name one."""
        return self.tokenizer or "moses"


class CorpusSettings(FormatSettings, CleaningSettings):
    """The corpus, as --source and --target, or --corpus, or both:"""

    source: list[str] = setting([], "files with one source sentence per line, or with an app's strings", "FILE")
    target: list[str] = setting([], "files with their translations, line by line or key by key", "FILE")
    corpus: list[str] = setting([], "files, folders or globs that hold both sides", "FILE")


class CorpusCounts(TypedDict, total=False):
    pairs_read: int
    pairs_kept: int
    dropped: dict[str, int]  # by reason
    duplicate_share: float  # of the pairs kept, those that repeat an earlier one
    extra_target_lines: int  # text for the language model alone
    source_tokens: int
    target_tokens: int
    source_vocabulary: int
    target_vocabulary: int
