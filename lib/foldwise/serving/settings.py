"""The settings of the server."""

from foldwise.settings import Settings, setting


class Limits(Settings):
    """Limits, past which a request gets 413 or 429:"""

    char_limit: int = setting(10_000, "characters in one text", ge=1, le=1_000_000)
    batch_limit: int = setting(500, "texts in one request", ge=1)
    max_body_mb: float = setting(1.0, "megabytes in a request", gt=0)
    max_file_mb: float = setting(5.0, "megabytes in a request with a file", gt=0, le=256)
    queue_limit: int = setting(64, "requests that may wait for their turn", ge=0)
    download_minutes: float = setting(30.0, "how long a translated file is kept", gt=0)


class ServeSettings(Limits):
    """Serving:"""

    model: list[str] = setting(..., "models or stores, one for each pair of languages", "DIR", min_length=1)
    host: str = setting("127.0.0.1", "the address to listen on", "H")
    port: int = setting(5000, "the port; 0 for any free one", ge=0, le=65535)
    api_key_file: str | None = setting(None, "API keys, one per line; requests then need one", "FILE")
    public: bool = setting(False, "let anyone who can reach the server use it, without a key")
    glossary: list[str] = setting([], "terms to use, in any corpus format or in TBX", "FILE")
    corrections: str | None = setting(None, "accept corrections, and keep them in this folder", "DIR")
    source_lang: str | None = setting(None, "the source language of a model that names none", "L")
    target_lang: str | None = setting(None, "likewise its target language", "L")
