"""What the server does for its page: the static files, the downloads, and the answer to /explain."""

from collections import Counter
from importlib import resources
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route

from foldwise.serving.downloads import Downloads
from foldwise.serving.insight import explain
from foldwise.serving.metrics import count_origins
from foldwise.serving.models import Served

PAGE = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.common.js": ("page.common.js", "text/javascript"),
    "/page.files.js": ("page.files.js", "text/javascript"),
    "/page.sentence.js": ("page.sentence.js", "text/javascript"),
}


def _content(name: str) -> bytes:
    return (resources.files("foldwise.serving") / name).read_bytes()


def explanation(model: Served, text: str) -> dict[str, Any]:
    """Return the answer to /explain. It runs in a worker thread."""
    explained = explain(model.engine, text, model.corrections)
    count_origins(model.languages, Counter(sentence["origin"] for sentence in explained["sentences"]))
    return explained


def page_routes(downloads: Downloads) -> list[Route]:
    expired_page = _content("page.expired.html")

    async def download(request: Request) -> Response:
        """The page adds `?language=` to its links. Without it, a file keeps its name, as with LibreTranslate."""
        try:
            result = downloads.find(request.path_params["name"])
        except HTTPException as error:
            if "text/html" not in request.headers.get("accept", ""):
                raise
            return HTMLResponse(expired_page, error.status_code)
        name = result.name_in(request.query_params.get("language", ""))
        return FileResponse(result.path, filename=name, media_type="application/octet-stream")

    routes = [Route("/download_file/{name}", download)]
    for path, (name, media_type) in PAGE.items():
        routes.append(Route(path, Response(_content(name), media_type=media_type), methods=["GET"]))
    return routes
