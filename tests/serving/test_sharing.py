"""Short requests pass long ones, and work that nobody waits for stops."""

import asyncio
import http.client
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import uvicorn
from starlette.exceptions import HTTPException
from starlette.responses import Response

from foldwise.cluster.run import Run
from foldwise.serving import connections
from foldwise.serving.downloads import Downloads
from foldwise.serving.models import Models
from foldwise.serving.routes import Routes
from foldwise.serving.settings import ServeSettings
from foldwise.serving.workers import Abandoned, Turns, Workers, give_way, in_turns
from foldwise.settings import RunSettings
from foldwise.translation.decode.decoder import Decoder
from tests.servers import eventually, serving

SENTENCES = [f"The green dog sees {number} boats." for number in range(290)]
LONG = " ".join(SENTENCES)


def endless(_=None):
    while True:
        give_way()


def test_a_full_queue_refuses_and_recovers():
    async def main():
        workers, gate = Workers(Turns(1), 1, 3), threading.Event()
        waiting = [asyncio.ensure_future(workers.do(gate.wait)) for _ in range(3)]
        await asyncio.sleep(0)
        with pytest.raises(HTTPException, match="429"):
            await workers.do(int)
        gate.set()
        return await asyncio.gather(*waiting), await workers.do(int)

    assert asyncio.run(main()) == ([True] * 3, 0)


def test_short_work_passes_endless_work_which_stops_when_unwanted():
    async def main():
        workers, left = Workers(Turns(1), 9, 9), asyncio.Event()
        works = [endless] * 4 + [lambda: in_turns(endless, range(9))]
        long = [asyncio.ensure_future(workers.do(work, left.wait)) for work in works]
        await asyncio.sleep(0.1)
        short = await asyncio.wait_for(workers.do(lambda: in_turns(str, [1, 2, 3])), 60)
        left.set()
        ends = await asyncio.gather(*long, return_exceptions=True)
        workers.close()  # it returns only when every thread has ended
        return short, [type(end) for end in ends]

    assert asyncio.run(main()) == (["1", "2", "3"], [Abandoned] * 5)


def _json(**fields):
    return b"application/json", json.dumps({"source": "en", "target": "fr", **fields}).encode()


def _file(content):
    parts = [('name="source"', "en"), ('name="target"', "fr"), ('name="file"; filename="a.txt"', content)]
    body = "".join(f"--x\r\nContent-Disposition: form-data; {name}\r\n\r\n{value}\r\n" for name, value in parts)
    return b"multipart/form-data; boundary=x", f"{body}--x--\r\n".encode()


@pytest.mark.parametrize(
    ("path", "request_", "least_count"),
    [
        ("/translate", _json(q=[LONG] * 20), 1),
        ("/translate", _json(q=[f"<p>{LONG}</p>"] * 20, format="html"), 1),
        ("/translate", _json(q=SENTENCES, alternatives=20), 41),
        ("/translate_file", _file(LONG * 20), 1),
    ],
    ids=["batch", "html", "alternatives", "file of one line"],
)
def test_the_search_stops_when_the_client_leaves(natural_model, monkeypatch, path, request_, least_count):
    """The client leaves during the first search. Each of the two threads may finish the slice that it has begun."""
    searches, begun, gone = [], threading.Event(), threading.Event()
    decode = Decoder.decode

    def watched(self, sentences, count, *rest):
        if count >= least_count:
            searches.append(count)
            begun.set()
            assert gone.wait(60)
        return decode(self, sentences, count, *rest)

    async def main(app):
        kind, body = request_
        messages, sent = [{"type": "http.request", "body": body}], []

        async def receive():
            if messages:
                return messages.pop()
            assert await asyncio.to_thread(begun.wait, 60)
            return {"type": "http.disconnect"}

        async def send(message):
            sent.append(message)

        scope = {"type": "http", "method": "POST", "path": path, "query_string": b""}
        await app(scope | {"headers": [(b"content-type", kind)]}, receive, send)
        return sent[0]["status"]

    monkeypatch.setattr("foldwise.arrays.threads.usable_cores", lambda: 2)
    settings = ServeSettings(model=[str(natural_model)])
    with Run(RunSettings()) as run:
        routes = Routes(Models(run, settings), Downloads(folder := run.scratch(), 60), [], settings)
        monkeypatch.setattr(Decoder, "decode", watched)
        status = asyncio.run(main(routes.app()))
        gone.set()
        routes.close()
        assert status == 503 and 1 <= len(searches) <= 2 and not list(folder.iterdir())


@pytest.mark.slow
def test_a_short_request_passes_long_ones_which_sigterm_cuts_short(natural_model):
    with serving("--model", natural_model) as server, ThreadPoolExecutor(8) as pool:
        long = [pool.submit(server.post, "translate", q=[LONG] * 95, alternatives=20) for _ in range(8)]
        assert [server.translate("the dog") for _ in range(30)] == ["le chien"] * 30
        assert not any(request.done() for request in long)
        server.process.terminate()
        assert {request.result().json()["error"] for request in long} == {
            "The server is stopping. Send the request again."
        }
        assert server.process.wait(60) == 0


@pytest.mark.parametrize("answered", [0, 1])
@pytest.mark.parametrize("sent", [b"GET / HT", b"GET / HTTP/1.1\r\nHost: localhost\r\nSlow: "])
def test_headers_that_never_end(monkeypatch, answered, sent):
    monkeypatch.setattr(connections, "HEADER_SECONDS", 0.5)
    config = uvicorn.Config(Response("fine"), http=connections.Connection, lifespan="off", log_config=None)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        pool.submit(server.run, [listener])
        try:
            eventually(lambda: server.started)
            client = http.client.HTTPConnection(*listener.getsockname(), timeout=30)
            client.connect()
            for _ in range(answered):
                client.request("GET", "/")
                assert client.getresponse().read() == b"fine"
            client.sock.sendall(sent)
            with client.sock, client.sock.makefile("rb") as stream:
                answer = stream.read()
        finally:
            server.should_exit = True
    assert answer.startswith(b"HTTP/1.1 408") and b"headers did not arrive" in answer
