"""The settings of reading and preparing text."""

import codecs
from typing import Literal

from pydantic import field_validator

from foldwise.runtime.settings import Settings, setting

TokenizerName = Literal["moses", "none"]
FormatName = Literal["tsv", "csv", "xlsx", "pipes", "jsonl", "parquet", "tmx", "xliff", "po", "mo"]


class EncodingSettings(Settings):
    """Reading text:"""

    encoding: str | None = setting(None, "the text encoding, or SOURCE,TARGET for two (default: detected)", "E")

    @field_validator("encoding")
    @classmethod
    def _known(cls, value: str | None) -> str | None:
        for name in value.split(",", 1) if value else []:
            try:
                codecs.lookup(name)
                "".encode(name)
            except LookupError:
                raise ValueError("use a Python codec name, such as utf-8, cp1250 or shift_jis") from None
        return value

    def encoding_of(self, side: Literal["source", "target"]) -> str | None:
        return self.encoding.split(",", 1)[0 if side == "source" else -1] if self.encoding else None


class TokenizerSettings(Settings):
    """Cutting text into words:"""

    tokenizer: TokenizerName = setting("moses", "moses for raw text; none only splits at spaces and tabs")
    lang: str | None = setting(None, "the text's language, for the tokenizer", "L")


class CleaningSettings(Settings):
    """Preparing the corpus:"""

    source_lang: str | None = setting(None, "the source language, such as en or pt-BR", "L")
    target_lang: str | None = setting(None, "the target language", "L")
    tokenizer: TokenizerName | None = setting(
        None, "moses for raw text (the default); none only splits at spaces and tabs"
    )
    max_length: int = setting(100, "drop pairs with more tokens than this on a side", ge=1, le=4096)
    max_ratio: float = setting(9.0, "drop pairs with one side this many times as long as the other", ge=1)
    deduplicate: bool = setting(False, "keep only the first of identical pairs")
    folds: int = setting(10, "the number of cross-validation folds", ge=2, le=63)

    @property
    def tokenizer_name(self) -> TokenizerName:
        """`tokenizer` itself stays unset, so that a prepared corpus can name its own."""
        return self.tokenizer or "moses"


class CorpusSettings(EncodingSettings, CleaningSettings):
    """The corpus, as --source and --target, or --corpus, or both:"""

    source: list[str] = setting([], "files with one source sentence per line", "FILE")
    target: list[str] = setting([], "files with their translations, line by line", "FILE")
    corpus: list[str] = setting([], "files, folders or globs that hold both sides", "FILE")
    format: FormatName | None = setting(None, "the format of --corpus (default: by its name and content)")
    columns: list[str] = setting([], "the source and target columns, by name or by number from 1", "C")
    header: bool | None = setting(None, "whether a table starts with column names (default: detected)")

    @field_validator("columns", mode="before")
    @classmethod
    def _two(cls, value: list[str | int]) -> list[str]:
        names = str(value[0]).split(",") if len(value) == 1 else [str(name) for name in value]
        if len(names) not in (0, 2):
            raise ValueError("name two columns, the source and then the target")
        return names
