"""LibreTranslate's routes as its version 1.9 has them, and two of our own for the page: /explain and /forget."""

import hmac
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import babel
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
from foldwise.serving.models import Models, Served
from foldwise.serving.page_routes import explanation, page_routes
from foldwise.serving.parameters import Parameters, invalid
from foldwise.serving.settings import ServeSettings
from foldwise.serving.workers import Workers
from foldwise.text.markup import TAG

CERTAIN = 99.9  # percent. With such confidence, a text is taken to be in the target language already.
Endpoint = Callable[[Request], Awaitable[Response]]


def _language(code: str) -> dict[str, str]:
    try:
        return {"code": code, "name": babel.Locale.parse(code, sep="-").get_display_name("en") or code}
    except (babel.UnknownLocaleError, ValueError):
        return {"code": code, "name": babel.Locale("en").languages.get(code, code)}


def _detected(found: tuple[str, float]) -> dict[str, Any]:
    return {"confidence": found[1], "language": found[0]}


class Routes:
    """A method that takes `Parameters` runs in a worker thread."""

    def __init__(self, models: Models, downloads: Downloads, keys: Sequence[str], settings: ServeSettings) -> None:
        self._models, self._downloads, self._settings = models, downloads, settings
        self._keys = [key.encode() for key in keys]

    def _choose(self, given: Parameters, sample: str | None = None) -> tuple[Served | None, tuple[str, float]]:
        """The model, or None if the two languages are the same, and the source language. `auto` needs a sample."""
        source, target, codes = given.text("source"), given.text("target"), list(self._models.targets())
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
        model, source = self._choose(given, " ".join(texts))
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
        return [_language(code) | {"targets": targets} for code, targets in self._models.targets().items()]

    def frontend_settings(self) -> dict[str, Any]:
        pairs = [
            {"source": _language(source), "target": _language(target)}
            for source, target in (followed.languages for followed in self._models.every)
        ]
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

    def _posted(self, work: Callable[[Parameters], Any], workers: Workers) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            try:
                given = await Parameters.of(request, self._settings)
                self._check_key(given.values.get("api_key"))
                return JSONResponse(await workers.do(lambda: work(given)))
            except InputError as error:
                raise invalid(str(error)) from None
            finally:
                await request.close()

        return endpoint

    def app(self) -> Starlette:
        """Files and corrections have threads of their own, so that neither waits for the others."""
        texts, files, learning = (Workers(own, self._settings.queue_limit) for own in (usable_cores(), 1, 1))
        posted = {self.translate: texts, self.detect: texts, self.explain: texts, self.translate_file: files}
        posted |= {self.suggest: learning, self.forget: learning}
        facts = {
            "/languages": self.languages(),
            "/frontend/settings": self.frontend_settings(),
            "/health": {"status": "ok"},
        }
        fixed: dict[str, Response] = {path: JSONResponse(own) for path, own in facts.items()}
        routes = [Route(f"/{work.__name__}", self._posted(work, own), methods=["POST"]) for work, own in posted.items()]
        routes += [Route(path, own, methods=["GET"]) for path, own in fixed.items()]
        routes += page_routes(self._downloads)
        return Starlette(routes=routes, exception_handlers={HTTPException: _as_error, Exception: _as_error})


async def _as_error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    cause = error.strerror if isinstance(error, OSError) else type(error).__name__
    return JSONResponse({"error": f"The request failed: {cause}"}, 500)
