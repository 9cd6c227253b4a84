"""What the server does for its page: the static files, the downloads, and the answer to /explain."""

from importlib import resources
from typing import Any

from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from foldwise.serving.downloads import Downloads
from foldwise.serving.insight import explain
from foldwise.serving.models import Served

PAGE = {
    "/": ("page.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}


def explanation(model: Served, text: str) -> dict[str, Any]:
    """The answer to /explain. It runs in a worker thread."""
    is_corrected = model.corrections.exact([text]) != [None]
    return explain(model.engine, text) | {"corrected": is_corrected}


def page_routes(downloads: Downloads) -> list[Route]:
    async def download(request: Request) -> Response:
        found = downloads.find(request.path_params["name"])
        return FileResponse(found.path, filename=found.name, media_type="application/octet-stream")

    routes = [Route("/download_file/{name}", download)]
    for path, (name, media_type) in PAGE.items():
        content = (resources.files("foldwise.serving") / name).read_bytes()
        routes.append(Route(path, Response(content, media_type=media_type), methods=["GET"]))
    return routes
