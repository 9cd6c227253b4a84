"""The setting that every job which reads text has."""

import codecs
from typing import Literal

from pydantic import field_validator

from foldwise.settings import Settings, setting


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
        if not self.encoding:
            return None
        names = self.encoding.split(",", 1)
        return names[0] if side == "source" else names[-1]
