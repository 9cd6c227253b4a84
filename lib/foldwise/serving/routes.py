"""LibreTranslate's routes as its version 1.9 has them, and two of our own for the page: /explain and /forget."""

import asyncio
import hmac
from collections.abc import Callable, Sequence
from typing import Any

from starlette.applications import Starlette
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from foldwise.arrays.threads import usable_cores
from foldwise.errors import InputError
from foldwise.formats.records import best_match
from foldwise.serving.detection import detect
from foldwise.serving.downloads import FORMATS, Downloads
from foldwise.serving.languages import described, listing
from foldwise.serving.models import Models, Served
from foldwise.serving.page_routes import explanation, page_routes
from foldwise.serving.parameters import Parameters, invalid
from foldwise.serving.settings import ServeSettings
from foldwise.serving.workers import Abandoned, Turns, Workers
from foldwise.text.markup import TAG

CERTAIN = 99.9  # percent. With such confidence, a text is taken to be in the target language already.
FILES_AT_ONCE = 4  # each is held in memory


def _is_weblate_setup(given: Parameters) -> bool:
    """Weblate saves its setup form only if "test" can be sent from English to German. It discards the answer."""
    request = (given.text("source"), given.text("target"), given.texts())
    return given.user_agent.startswith("Weblate/") and request == ("en", "de", ["test"])


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _detected(found: tuple[str, float]) -> dict[str, Any]:
    return {"confidence": found[1], "language": found[0]}


class Routes:
    """A method that takes `Parameters` runs in a worker thread."""

    def __init__(self, models: Models, downloads: Downloads, keys: Sequence[str], settings: ServeSettings) -> None:
        self._models, self._downloads, self._settings = models, downloads, settings
        self._keys = [key.encode() for key in keys]
        self._stopping = asyncio.Event()
        # Texts, files and corrections each have a queue, so that none can fill the others'.
        cores = usable_cores()
        turns = Turns(cores)
        self._texts = Workers(turns, cores + settings.queue_limit, cores + settings.queue_limit)
        self._files = Workers(turns, FILES_AT_ONCE, 1 + settings.queue_limit)
        self._learning = Workers(Turns(1), 1, 1 + settings.queue_limit)

    def _choose(self, given: Parameters, sample: str | None = None) -> tuple[Served | None, tuple[str, float]]:
        """The model, or None if the two languages are the same, and the source language. `auto` needs a sample."""
        source = self._models.resolved(given.text("source"))
        target = self._models.resolved(given.text("target"))
        codes = self._models.codes()
        is_auto, models = source == "auto" and sample is not None, self._models.into(target)
        for code in [target] if is_auto else [source, target]:
            if best_match(code, codes) is None:
                raise HTTPException(400, f"{code[:40]} is not supported")
        if is_auto:
            ranked = detect(TAG.sub(" ", sample or ""), self._models.profiles())
            if ranked[0][1] >= CERTAIN and best_match(target, [ranked[0][0]]) is not None:
                return None, ranked[0]
            found = next((own for own in ranked if own[0] in models), ranked[0])
        else:
            best = best_match(source, list(models))
            found = (source if best is None else list(models)[best], 100.0)
        if found[0] not in models and best_match(found[0], codes) != best_match(target, codes):
            raise HTTPException(400, f"{target[:40]} is not available as a target language from {found[0][:40]}")
        return models.get(found[0]), found

    def _model(self, given: Parameters, sample: str | None = None) -> Served:
        if (model := self._choose(given, sample)[0]) is None:
            raise invalid("the source and target languages are the same")
        return model

    def translate(self, given: Parameters) -> dict[str, Any]:
        texts, kind, count = given.texts(), given.text("format", "text"), given.alternatives()
        try:
            model, source = self._choose(given, " ".join(texts))
        except HTTPException as error:
            if not _is_weblate_setup(given):
                raise
            return {"translatedText": [""] if given.is_batch else "", "warning": error.detail}
        if kind not in ("text", "html"):
            raise HTTPException(400, f"{kind[:40]} format is not supported")
        done = texts if model is None else model.html(texts) if kind == "html" else model.lines(texts)
        result: dict[str, list[Any]] = {"translatedText": done}
        if given.text("source") == "auto":
            result["detectedLanguage"] = [_detected(source)] * len(texts)
        if count:
            lists = model.nbest(texts, 2 * count + 1) if model and kind == "text" else [[]] * len(texts)
            result["alternatives"] = [
                [one.text for one in own if one.text and one.text != best][:count]
                for best, own in zip(done, lists, strict=True)
            ]
        return result if given.is_batch else {name: own[0] for name, own in result.items()}

    def detect(self, given: Parameters) -> list[dict[str, Any]]:
        ranked = detect(TAG.sub(" ", " ".join(given.texts())), self._models.profiles())
        return [_detected(own) for at, own in enumerate(ranked) if own[1] >= 1 or not at]

    def explain(self, given: Parameters) -> dict[str, Any]:
        return explanation(self._model(given), given.text("q"))

    def _learner(self, given: Parameters) -> Served:
        if not self._settings.corrections:
            raise HTTPException(403, "Suggestions are disabled on this server. Start it with --corrections.")
        return self._model(given, given.text("q"))

    def suggest(self, given: Parameters) -> dict[str, Any]:
        self._learner(given).learn(given.text("q"), given.text("s"))
        return {"success": True}

    def forget(self, given: Parameters) -> dict[str, Any]:
        if not self._learner(given).forget(given.text("q")):
            raise HTTPException(404, "That text has no correction")
        return {"success": True}

    def translate_file(self, given: Parameters) -> dict[str, Any]:
        if not isinstance(upload := given.values.get("file"), UploadFile):
            raise invalid("missing file parameter")
        if not (upload.filename and (content := upload.file.read())):
            raise invalid("empty file")
        model = self._model(given, content[:20_000].decode(errors="ignore"))
        secret, origins = self._downloads.translate(model, upload.filename, content, given.text("column", ""))
        return {"translatedFileUrl": f"{given.base_url}download_file/{secret}", "origins": origins}

    def languages(self) -> list[dict[str, Any]]:
        return listing(self._models.pairs())

    def health(self) -> dict[str, Any]:
        awaited = len(self._models.awaited)
        return {"status": "ok", "awaitedModels": awaited} if awaited else {"status": "ok"}

    def frontend_settings(self) -> dict[str, Any]:
        pairs = [{"source": described(source), "target": described(target)} for source, target in self._models.pairs()]
        return {
            "charLimit": self._settings.char_limit,
            "frontendTimeout": 300,
            "apiKeys": bool(self._keys),
            "keyRequired": bool(self._keys),
            "suggestions": bool(self._settings.corrections),
            "filesTranslation": True,
            "supportedFilesFormat": FORMATS,
            "language": pairs[0],
            "pairs": pairs,
        }

    def _check_key(self, key: Any) -> None:
        if self._keys and not key:
            raise HTTPException(400, "Please contact the server operator to get an API key")
        given = str(key).encode(errors="replace")
        if self._keys and not sum(hmac.compare_digest(given, own) for own in self._keys):
            raise HTTPException(403, "Invalid API key")

    def _check_ready(self) -> None:
        if not self._models.every:
            message = "The server is waiting for its first model. Its log says where."
            raise HTTPException(503, message, {"Retry-After": "60"})

    async def _unwanted(self, request: Request) -> None:
        """Returns when the client has left, or the server can wait no longer."""
        events = [asyncio.ensure_future(_disconnection(request)), asyncio.ensure_future(self._stopping.wait())]
        try:
            await asyncio.wait(events, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for event in events:
                event.cancel()

    def _posted(self, work: Callable[[Parameters], Any], workers: Workers) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                given = await Parameters.of(request, self._settings)
                self._check_key(given.values.get("api_key"))
                self._check_ready()
                if workers is self._learning:  # a correction is wanted even if its sender has left
                    return JSONResponse(await workers.do(lambda: work(given)))
                return JSONResponse(await workers.do(lambda: work(given), lambda: self._unwanted(request)))
            except InputError as error:
                raise invalid(str(error)) from None
            except Abandoned:
                raise HTTPException(503, "The server is stopping. Send the request again.") from None
            finally:
                await request.close()

        return Route(f"/{work.__name__}", endpoint, methods=["POST"])

    def _fetched(self, path: str, facts: Callable[[], Any]) -> Route:
        async def endpoint(_: Request) -> Response:
            self._check_ready()
            return JSONResponse(facts())

        return Route(path, endpoint, methods=["GET"])

    def give_up(self) -> None:
        """Answer the translations that are under way with 503, and stop their work."""
        self._stopping.set()

    def close(self) -> None:
        for workers in (self._texts, self._files, self._learning):
            workers.close()

    def app(self) -> Starlette:
        routes = [
            self._posted(self.translate, self._texts),
            self._posted(self.detect, self._texts),
            self._posted(self.explain, self._texts),
            self._posted(self.translate_file, self._files),
            self._posted(self.suggest, self._learning),
            self._posted(self.forget, self._learning),
            self._fetched("/languages", self.languages),
            self._fetched("/frontend/settings", self.frontend_settings),
            self._fetched("/health", self.health),
        ]
        routes += page_routes(self._downloads)
        return Starlette(routes=routes, exception_handlers={HTTPException: _as_error, Exception: _as_error})


async def _as_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    cause = error.strerror if isinstance(error, OSError) else type(error).__name__
    return JSONResponse({"error": f"The request failed: {cause}"}, 500)
