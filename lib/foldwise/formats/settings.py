"""The settings of reading a file that holds both sides of a corpus."""

from typing import Literal

from pydantic import field_validator

from foldwise.files.settings import EncodingSettings
from foldwise.settings import setting

FormatName = Literal["tsv", "csv", "xlsx", "pipes", "jsonl", "parquet", "tmx", "xliff", "po", "mo", "tbx"]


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
