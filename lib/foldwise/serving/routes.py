"""LibreTranslate's routes as its version 1.9 has them, and our own: /metrics, and for the page /explain and /forget."""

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
from foldwise.formats.common.records import best_match
from foldwise.serving import metrics
from foldwise.serving.downloads import FORMATS, Downloads, sample_of
from foldwise.serving.languages import described, listing
from foldwise.serving.models import Models, Served
from foldwise.serving.page_routes import explanation, page_routes
from foldwise.serving.parameters import RequestParameters, invalid
from foldwise.serving.settings import ServeSettings
from foldwise.serving.workers import Abandoned, Turns, Workers
from foldwise.text.detection import Detection, detect
from foldwise.text.markup import TAG

CERTAIN = 99.9  # percent. With such confidence, a text is taken to be in the target language already.
FILES_AT_ONCE = 4  # each is held in memory


def _is_weblate_setup(parameters: RequestParameters) -> bool:
    """Return whether this is the request with which Weblate tests a server.

    Weblate saves its setup form only if "test" can be sent from English to German. It discards the answer.
    """
    request = (parameters.text("source"), parameters.text("target"), parameters.texts())
    return parameters.user_agent.startswith("Weblate/") and request == ("en", "de", ["test"])


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _detected(detection: Detection) -> dict[str, Any]:
    return {"confidence": detection.confidence, "language": detection.language}


def _alternatives(model: Served, texts: list[str], translations: list[str], count: int) -> list[list[str]]:
    """Return up to `count` further translations of each text."""
    alternatives = []
    for best, nbest in zip(translations, model.nbest(texts, 2 * count + 1), strict=True):
        others = [hypothesis.text for hypothesis in nbest if hypothesis.text and hypothesis.text != best]
        alternatives.append(others[:count])
    return alternatives


class Routes:
    """A method that takes `RequestParameters` runs in a worker thread."""

    def __init__(self, models: Models, downloads: Downloads, keys: Sequence[str], settings: ServeSettings) -> None:
        self._models = models
        self._downloads = downloads
        self._settings = settings
        self._keys = [key.encode() for key in keys]
        self._stopping = asyncio.Event()
        # Texts, files and corrections each have a queue, so that none can fill the others'.
        cores = usable_cores()
        turns = Turns(cores)
        self._texts = Workers(turns, cores + settings.queue_limit, cores + settings.queue_limit)
        self._files = Workers(turns, FILES_AT_ONCE, 1 + settings.queue_limit)
        self._learning = Workers(Turns(1), 1, 1 + settings.queue_limit)
        for name, workers in (("texts", self._texts), ("files", self._files), ("corrections", self._learning)):
            metrics.QUEUES.labels(name).set_function(workers.length)
        self.paths: list[str] = []  # of the routes, once `app` has made them

    def _choose(self, parameters: RequestParameters, sample: str | None = None) -> tuple[Served | None, Detection]:
        """Return the model, or None if the two languages are the same, and the source. `auto` needs a sample."""
        source = self._models.resolved(parameters.text("source"))
        target = self._models.resolved(parameters.text("target"))
        codes = self._models.codes()
        models = self._models.into(target)
        is_auto = source == "auto" and sample is not None
        named = [target] if is_auto else [source, target]
        for code in named:
            if best_match(code, codes) is None:
                raise HTTPException(400, f"{code[:40]} is not supported")
        if is_auto:
            ranked = detect(TAG.sub(" ", sample or ""), self._models.profiles())
            likeliest = ranked[0]
            if likeliest.confidence >= CERTAIN and best_match(target, [likeliest.language]) is not None:
                return None, likeliest
            chosen = next((detection for detection in ranked if detection.language in models), likeliest)
        else:
            best = best_match(source, list(models))
            chosen = Detection(source if best is None else list(models)[best], 100.0)
        if chosen.language not in models and best_match(chosen.language, codes) != best_match(target, codes):
            raise HTTPException(400, f"{target[:40]} is not available as a target language from {chosen.language[:40]}")
        return models.get(chosen.language), chosen

    def _model(self, parameters: RequestParameters, sample: str | None = None) -> Served:
        model, _ = self._choose(parameters, sample)
        if model is None:
            raise invalid("the source and target languages are the same")
        return model

    def translate(self, parameters: RequestParameters) -> dict[str, Any]:
        texts = parameters.texts()
        kind = parameters.text("format", "text")
        count = parameters.alternatives()
        try:
            model, source = self._choose(parameters, " ".join(texts))
        except HTTPException as error:
            if not _is_weblate_setup(parameters):
                raise
            return {"translatedText": [""] if parameters.is_batch else "", "warning": error.detail}
        if kind not in ("text", "html"):
            raise HTTPException(400, f"{kind[:40]} format is not supported")
        if model is None:
            translations = texts
        elif kind == "html":
            translations = model.html(texts)
        else:
            translations = model.lines(texts)
        result: dict[str, list[Any]] = {"translatedText": translations}
        if parameters.text("source") == "auto":
            result["detectedLanguage"] = [_detected(source)] * len(texts)
        if count and model and kind == "text":
            result["alternatives"] = _alternatives(model, texts, translations, count)
        elif count:
            result["alternatives"] = [[] for _ in texts]
        return result if parameters.is_batch else {name: values[0] for name, values in result.items()}

    def detect(self, parameters: RequestParameters) -> list[dict[str, Any]]:
        ranked = detect(TAG.sub(" ", " ".join(parameters.texts())), self._models.profiles())
        plausible = [detection for detection in ranked[1:] if detection.confidence >= 1]
        return [_detected(detection) for detection in ranked[:1] + plausible]

    def explain(self, parameters: RequestParameters) -> dict[str, Any]:
        return explanation(self._model(parameters), parameters.text("q"))

    def _learner(self, parameters: RequestParameters) -> Served:
        if not self._settings.corrections:
            raise HTTPException(403, "Suggestions are disabled on this server. Start it with --corrections.")
        return self._model(parameters, parameters.text("q"))

    def suggest(self, parameters: RequestParameters) -> dict[str, Any]:
        self._learner(parameters).learn(parameters.text("q"), parameters.text("s"))
        return {"success": True}

    def forget(self, parameters: RequestParameters) -> dict[str, Any]:
        if not self._learner(parameters).forget(parameters.text("q")):
            raise HTTPException(404, "That text has no correction")
        return {"success": True}

    def translate_file(self, parameters: RequestParameters) -> dict[str, Any]:
        upload = parameters.values.get("file")
        if not isinstance(upload, UploadFile):
            raise invalid("missing file parameter")
        content = upload.file.read() if upload.filename else b""
        if not (upload.filename and content):
            raise invalid("empty file")
        model = self._model(parameters, sample_of(content))
        secret, origins = self._downloads.translate(model, upload.filename, content, parameters.text("column", ""))
        return {"translatedFileUrl": f"{parameters.base_url}download_file/{secret}", "origins": origins}

    def languages(self) -> list[dict[str, Any]]:
        return listing(self._models.pairs())

    def health(self) -> dict[str, Any]:
        awaited = len(self._models.awaited)
        health = {"status": "ok", "models": self._models.versions()}
        return health | {"awaitedModels": awaited} if awaited else health

    async def _metrics(self, _: Request) -> Response:
        return metrics.exposition(metrics.ServedVersions(self._models.versions))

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
        offered = str(key).encode(errors="replace")
        # Every key is compared, so that the time taken tells nothing.
        if self._keys and not sum(hmac.compare_digest(offered, known) for known in self._keys):
            raise HTTPException(403, "Invalid API key")

    def _check_ready(self) -> None:
        if not self._models.followed:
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

    def _posted(self, work: Callable[[RequestParameters], Any], workers: Workers) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                parameters = await RequestParameters.of(request, self._settings)
                self._check_key(parameters.values.get("api_key"))
                self._check_ready()
                if workers is self._learning:  # a correction is wanted even if its sender has left
                    return JSONResponse(await workers.do(lambda: work(parameters)))
                return JSONResponse(await workers.do(lambda: work(parameters), lambda: self._unwanted(request)))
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
            Route("/metrics", self._metrics, methods=["GET"]),
        ]
        routes += page_routes(self._downloads)
        self.paths = [route.path for route in routes]
        return Starlette(routes=routes, exception_handlers={HTTPException: _as_error, Exception: _as_error})


async def _as_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    cause = error.strerror if isinstance(error, OSError) else type(error).__name__
    return JSONResponse({"error": f"The request failed: {cause}"}, 500)
