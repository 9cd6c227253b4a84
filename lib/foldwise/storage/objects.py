"""Object stores, through obstore. They have no folders and no renames, but writes that are whole and conditional."""

import contextlib
import datetime
import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import obstore
from obstore import exceptions

from foldwise.errors import InputError, Unavailable
from foldwise.storage.base import CHUNK_BYTES, FOLDER, Entry, Missing, StoragePath
from foldwise.storage.credentials import Access, keys_of_role

RETRIES = 6  # of a request that fails, with pauses that double from a tenth of a second
LARGEST_COPY = 5 * 10**9  # bytes that S3 copies in one request
REQUEST_TIME = datetime.timedelta(minutes=5)
# Refusals that obstore has no classes for, and which a retry would not mend.
WRONG_SETTINGS = re.compile(r"(?i)40[013] |NoSuchBucket|redirect|InvalidBucketName|501 Not Implemented")
ADVICE = "Check the URI, the credentials, AWS_REGION and AWS_ENDPOINT_URL."


@functools.lru_cache(maxsize=16)
def _client(bucket: str, access: Access) -> Any:
    settings = dict(access.settings)
    options: dict[str, Any] = {
        "client_options": {"timeout": REQUEST_TIME, "allow_http": settings.get("endpoint", "").startswith("http:")},
        "retry_config": {"max_retries": RETRIES},
    }
    if bucket.startswith("s3:"):
        options |= {"config": settings, "credential_provider": keys_of_role if access.has_role else None}
    return obstore.store.from_url(bucket, **options)


def _cause(error: Exception) -> str:
    """Return the server's own message if there is one, and else the first line of obstore's."""
    message = re.search(r"<Message>(.*?)</Message>", str(error), re.DOTALL)
    return (message[1] if message else str(error).splitlines()[0]).rstrip(".: ")


def _entry_of(facts: Any) -> Entry:
    return Entry(False, facts["size"], facts["last_modified"].timestamp(), (facts["e_tag"] or "").strip('"'))


def _fetched_by_another_thread(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The chunks may come from a store too, and obstore lets no thread make a request within another."""
    with ThreadPoolExecutor(1) as thread:
        while (chunk := thread.submit(next, chunks, None).result()) is not None:
            yield chunk


class ObjectPath(StoragePath):
    """A folder is a prefix of keys, and exists while any key has it."""

    transfers = 8

    def __init__(self, access: Access, uri: str) -> None:
        scheme, _, address = uri.partition(":")
        bucket, *steps = filter(None, address.split("/")) if address.strip("/") else [""]
        if not bucket:
            raise InputError(f"{uri} names no bucket. Write it as {scheme}://BUCKET/PATH.")
        names: list[str] = []
        for step in steps:
            if step == "..":
                del names[-1:]
            elif step != ".":
                names.append(step)
        self._access = access
        self._bucket = f"{scheme.lower()}://{bucket}"
        self._key = "/".join(names)
        super().__init__(f"{self._bucket}/{self._key}")

    def other(self, uri: str) -> Self:
        return type(self)(self._access, uri)

    @contextlib.contextmanager
    def _requests(self, action: str) -> Iterator[Any]:
        """Yield the bucket's client, and turn its errors into errors for the user."""
        try:
            yield _client(self._bucket, self._access)
        except (InputError, Unavailable):
            raise
        except (exceptions.BaseError, FileNotFoundError, ValueError, NotImplementedError) as error:
            is_missing = isinstance(error, FileNotFoundError | exceptions.NotFoundError)
            if is_missing and "NoSuchBucket" not in str(error):
                raise Missing.at(self.uri) from None
            message = f"cannot {action} {self.uri}: {_cause(error)}."
            if type(error) is exceptions.GenericError and not WRONG_SETTINGS.search(str(error)):
                raise Unavailable(f"{message}\nCheck that the store is running, and run the command again.") from None
            raise InputError(f"{message}\n{ADVICE}") from None

    def _facts(self) -> Any:
        """Return those of the object with this very key, or None."""
        with contextlib.suppress(Missing), self._requests("read") as client:
            return client.head(self._key) if self._key else None
        return None

    def tag(self) -> str | None:
        facts = self._facts()
        return _entry_of(facts).tag if facts else None

    def is_file(self) -> bool:
        return self._facts() is not None

    def entry(self) -> Entry | None:
        facts = self._facts()
        if facts and facts["size"]:
            return _entry_of(facts)
        with self._requests("read") as client:  # some tools put an empty object under a folder's name
            first_keys: list[Any] = next(iter(client.list(self._key, chunk_size=2)), [])
        if not self._key or any(inside["path"] != self._key for inside in first_keys):
            return FOLDER
        return _entry_of(facts) if facts else None

    def listing(self) -> dict[str, Entry]:
        with self._requests("read") as client:
            found = client.list_with_delimiter(self._key)
        entries = {facts["path"]: _entry_of(facts) for facts in found["objects"]}
        entries |= dict.fromkeys(found["common_prefixes"], FOLDER)
        return {key.rpartition("/")[2]: entry for key, entry in entries.items() if key != self._key}

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        options = {"range": (start, start + size)} if size else {"range": {"offset": start}} if start else {}
        with self._requests("read") as client:
            return bytes(client.get(self._key, options=options).bytes())

    def chunks(self, start: int = 0, size: int | None = None) -> Iterator[bytes]:
        if start or size is not None:
            yield from super().chunks(start, size)
            return
        with self._requests("read") as client:  # one request, so all is of one version
            yield from map(bytes, client.get(self._key).stream(CHUNK_BYTES))

    def write(self, chunks: Iterable[bytes]) -> None:
        rest = iter(chunks)
        start = bytearray()
        while len(start) <= CHUNK_BYTES and (chunk := next(rest, None)) is not None:
            start += chunk
        is_large = len(start) > CHUNK_BYTES
        content = itertools.chain([bytes(start)], _fetched_by_another_thread(rest)) if is_large else bytes(start)
        with self._requests("write") as client:
            client.put(self._key, content, use_multipart=is_large, chunk_size=CHUNK_BYTES, max_concurrency=4)

    def write_if(self, content: bytes, tag: str | None) -> bool:
        mode: Any = "create"
        if tag is not None:
            facts = self._facts()  # also since some servers take a missing key to match any tag
            if facts is None or _entry_of(facts).tag != tag:
                return False
            mode = {name: facts[name] for name in ("e_tag", "version") if facts[name]}
        with self._requests("write") as client:
            try:
                client.put(self._key, content, mode=mode)
                return True
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                pass
        with contextlib.suppress(Missing):  # the write may have gone through, and only its answer been lost
            return self.read() == content
        return False

    def remove(self) -> None:
        with contextlib.suppress(Missing), self._requests("remove") as client:
            inside = [facts["path"] for batch in client.list(self._key) for facts in batch]
            client.delete(list(dict.fromkeys(filter(None, [*inside, self._key]))))

    def copy_to(self, target: StoragePath) -> None:
        if isinstance(target, ObjectPath) and target._bucket == self._bucket and self.size() <= LARGEST_COPY:
            with self._requests("copy") as client:
                client.copy(self._key, target._key)
        else:
            super().copy_to(target)
