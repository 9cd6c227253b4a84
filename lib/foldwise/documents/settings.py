"""The settings of translating files."""

from typing import Literal

from foldwise.files.settings import EncodingSettings
from foldwise.settings import setting

DocumentFormat = Literal["text", "po", "xliff", "html", "tsv", "csv", "jsonl", "parquet"]


class DocumentSettings(EncodingSettings):
    """Documents:"""

    format: DocumentFormat | None = setting(None, "the input's format (default: by its name and content)")
    column: str | None = setting(None, "the column of a table to translate, by name or by number from 1", "C")
    output_column: str = setting("translation", "the column whose empty cells are filled; it is added if need be", "C")
    review: str | None = setting(None, "also list the new translations, the least sure first: TSV, CSV or xlsx", "FILE")
    min_confidence: float = setting(0.0, "leave texts untranslated whose confidence is below this", "P", ge=0, le=1)
