"""The settings of reading a file that holds both sides of a corpus, and of translating files."""

from typing import TYPE_CHECKING, Literal

from pydantic import field_validator

from foldwise.files.settings import EncodingSettings
from foldwise.formats.common.registry import formats_that
from foldwise.settings import setting

if TYPE_CHECKING:
    FormatName = str
    DocumentFormat = str
else:
    FormatName = Literal[*(format.name for format in formats_that("read"))]
    DocumentFormat = Literal[*(format.name for format in formats_that("chunks", "parse"))]


class FormatSettings(EncodingSettings):
    """Files that hold both sides:"""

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


class DocumentSettings(EncodingSettings):
    """Documents:"""

    format: DocumentFormat | None = setting(None, "the input's format (default: by its name and content)")
    column: str | None = setting(None, "the column of a table to translate, by name or by number from 1", "C")
    output_column: str = setting("translation", "the column whose empty cells are filled; it is added if need be", "C")
    review: str | None = setting(None, "also list the new translations, the least sure first: TSV, CSV or xlsx", "FILE")
    min_confidence: float = setting(0.0, "leave texts untranslated whose confidence is below this", "P", ge=0, le=1)
    existing: str | None = setting(None, "the translation so far of an app's strings, whose entries stay", "FILE")
    override_languages: bool = setting(False, "translate files that declare other languages, and give them the model's")
