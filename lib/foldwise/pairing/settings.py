"""The settings of reading documents that are to be paired."""

from typing import Literal

from foldwise.files.settings import EncodingSettings
from foldwise.formats.common.settings import DocumentFormat, DocumentSettings
from foldwise.settings import setting

SideName = Literal["source", "target"]


class PairingSettings(EncodingSettings):
    """Documents:"""

    source: list[str] = setting(..., "the documents: files or folders", "FILE")
    target: list[str] = setting(..., "their translations: files in the same order, or folders with equal paths", "FILE")
    source_lang: str | None = setting(
        None, "the documents' language, for finding sentences (default: the model's)", "L"
    )
    target_lang: str | None = setting(None, "the translations' language", "L")
    sentence_per_line: bool = setting(False, "take each line, or each text of a document, as one sentence")
    format: DocumentFormat | None = setting(None, "the documents' format (default: by name and content)")
    column: str | None = setting(None, "the column of a table that has the text, by name or by number from 1", "C")

    def language_of(self, side: SideName) -> str | None:
        return self.source_lang if side == "source" else self.target_lang

    def for_documents(self, side: SideName) -> DocumentSettings:
        """Return the settings with which the formats give all of a file's texts, whatever language it declares."""
        return DocumentSettings(
            encoding=self.encoding_of(side),
            format=self.format,
            column=self.column,
            output_column="paired translation",  # a row whose output column is filled would be passed over
            override_languages=True,
        )
