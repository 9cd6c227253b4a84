"""Starting the server, and the thread that follows the stores."""

import asyncio
import contextlib
import gc
import logging
import socket
import threading

import uvicorn

from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.progress import log
from foldwise.serving.connections import Connection
from foldwise.serving.downloads import Downloads
from foldwise.serving.guards import Guards, is_loopback
from foldwise.serving.metrics import Measured
from foldwise.serving.models import Models
from foldwise.serving.routes import Routes
from foldwise.serving.settings import ServeSettings

LOOK_SECONDS = 0.5  # between two looks at the stores
CONNECTIONS = 1000
GRACE_SECONDS = 2  # after Ctrl-C or SIGTERM, for the requests under way


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, routes: Routes) -> None:
        super().__init__(config)
        self._routes = routes

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        asyncio.get_running_loop().call_later(GRACE_SECONDS, self._routes.give_up)
        await super().shutdown(sockets)


def _keys(run: Run, settings: ServeSettings) -> list[str]:
    if not settings.api_key_file:
        if not (is_loopback(settings.host) or settings.public):
            raise InputError(
                f"on {settings.host}, other machines can reach the server.\n"
                "Give --api-key-file, or --public to let anyone use it."
            )
        return []
    lines = (line.strip() for line in lines_of(run.inputs([settings.api_key_file])))
    keys = [line for line in lines if line and not line.startswith("#")]
    if not keys:
        raise InputError(
            f"{settings.api_key_file} has no keys. Write one per line, such as `openssl rand -hex 16` gives."
        )
    return keys


def _bound(settings: ServeSettings) -> socket.socket:
    try:
        addresses = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
        family, kind, protocol, _, address = min(addresses, key=lambda entry: entry[0])  # IPv4 before IPv6
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port}: {cause}. Change --host or --port."
        ) from None
    return listener


def _keep_up(models: Models, downloads: Downloads, stopped: threading.Event) -> None:
    while not stopped.wait(LOOK_SECONDS):
        refreshes = [followed.refresh for followed in models.followed]
        for chore in [*refreshes, models.admit, downloads.expire]:
            try:
                chore()
            except Exception as error:  # the next version may be sound
                log.warning(f"following the models failed with {error!r}.")


def serve(run: Run, settings: ServeSettings) -> None:
    """Serve until Ctrl-C or SIGTERM, after which the requests under way have a moment to finish."""
    keys = _keys(run, settings)
    stopped = threading.Event()
    with _bound(settings) as listener:
        models = Models(run, settings)
        downloads = Downloads(run.scratch(), 60 * settings.download_minutes)
        routes = Routes(models, downloads, keys, settings)
        app = Measured(Guards(routes.app(), settings), routes.paths)
        logging.getLogger("uvicorn").propagate = False  # its messages quote requests
        logging.getLogger("uvicorn").addHandler(logging.NullHandler())
        config = uvicorn.Config(
            app, log_config=None, access_log=False, lifespan="off", http=Connection, ws="none", server_header=False,
            limit_concurrency=CONNECTIONS, timeout_keep_alive=75, timeout_graceful_shutdown=GRACE_SECONDS + 1,
        )  # fmt: skip
        gc.collect()
        gc.freeze()  # or each full collection would stall a request, to look through numba's objects
        threading.Thread(target=_keep_up, args=(models, downloads, stopped), daemon=True).start()
        listener.listen(CONNECTIONS)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        pairs = ", ".join(" to ".join(pair) for pair in models.pairs()) or "no model yet"
        log.info(f"Serving {pairs} at http://{host}:{listener.getsockname()[1]}")
        with contextlib.suppress(KeyboardInterrupt):
            _Server(config, routes).run([listener])
        stopped.set()
        routes.close()
