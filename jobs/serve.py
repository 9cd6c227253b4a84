"""Serve models over HTTP."""

import importlib.util

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.serving.settings import ServeSettings
from foldwise.settings import RunSettings


class Options(ServeSettings, RunSettings):
    """Answer LibreTranslate's requests and show a page to translate on, until stopped. It needs no Spark."""


def run(job: Run, options: Options) -> Summary:
    if not all(map(importlib.util.find_spec, ("starlette", "uvicorn", "python_multipart", "prometheus_client"))):
        raise InputError("serving needs a few more packages. Install them with `pip install '.[serve]'` in the clone.")
    from foldwise.serving.server import serve

    serve(job, options.part(ServeSettings))
    return Summary({"status": "stopped"}, "Stopped.")


if __name__ == "__main__":
    launch(Options, run)
