"""The server and its learning, with the model of `documents`. All traffic stays on loopback."""

import http.client
import json
import os
import random
import select
import shutil
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polib
import psutil

from foldwise import Translator
from foldwise.formats.tables.corrections import Journal
from foldwise.text.checks import reason_to_refuse
from tests.benchmarks.corpora import EUROPARL, lines, note, untuned_model
from tests.benchmarks.documents import CATALOGS, bleu, localisation_model, memory_pairs
from tests.samples import write_lines
from tests.servers import serving

CLIENTS, SOAK_SECONDS = 32, 300


def _new_programs():
    return [(own.msgid, own.msgstr) for own in polib.pofile(CATALOGS / "new-programs.po")]


def _acceptable(pairs):
    """Those that a server takes as corrections."""
    return [pair for pair in pairs if not reason_to_refuse(*pair)]


def learning(options):
    """Each string is translated, and then learnt."""
    translator, pairs, found = Translator.load(localisation_model(options, {})), _new_programs(), []
    sources, references = zip(*pairs)
    fixed, started = translator.translate(sources), time.monotonic()
    for source, target in pairs:
        found += translator.translate([source])
        if not reason_to_refuse(source, target):
            translator.learn(source, target)
    return {
        "fixed": bleu(fixed, references),
        "learning": bleu(found, references),
        "seconds": time.monotonic() - started,
    }


def thot(options):
    """The same task for sil-machine's engine, with its own tokeniser and truecaser. Spaces between tokens are restored."""
    from machine.corpora import DictionaryTextCorpus, MemoryText, TextRow
    from machine.tokenization import LatinWordDetokenizer, LatinWordTokenizer
    from machine.translation import UnigramTruecaser
    from machine.translation.thot import (
        ThotSmtModel,
        ThotSmtModelTrainer,
        ThotSmtParameters,
        ThotWordAlignmentModelType,
    )

    def side(texts):
        return DictionaryTextCorpus(MemoryText("all", [TextRow("all", at, [text]) for at, text in enumerate(texts)]))

    (folder := options.work / "thot").mkdir(exist_ok=True)
    parameters = ThotSmtParameters(
        translation_model_filename_prefix=str(folder / "tm/own"),
        language_model_filename_prefix=str(folder / "lm/own.lm"),
    )
    tokenizer, truecaser, started = LatinWordTokenizer(), UnigramTruecaser(), time.monotonic()
    kind, (sources, targets) = ThotWordAlignmentModelType.HMM, zip(*memory_pairs())
    with ThotSmtModelTrainer(
        kind, side(sources).align_rows(side(targets)), parameters, tokenizer, tokenizer, True, True
    ) as trainer:
        trainer.train()
        trainer.save()
    model = ThotSmtModel(kind, trainer.parameters, tokenizer, tokenizer, LatinWordDetokenizer(), True, True, truecaser)
    for target in targets:
        truecaser.train_segment(list(tokenizer.tokenize(target)))
    results, (sources, references), found = {"training seconds": time.monotonic() - started}, zip(*_new_programs()), []
    note(results, "fixed", bleu([model.translate(own).translation for own in sources], references))
    started = time.monotonic()
    for source, target in zip(sources, references):
        found.append(model.translate(source).translation)
        model.train_segment(source, target)
        truecaser.train_segment(list(tokenizer.tokenize(target)))
    return results | {"learning": bleu(found, references), "seconds": time.monotonic() - started}


class Client:
    def __init__(self, server, languages):
        self._connection, self._languages = http.client.HTTPConnection(server.url[7:], timeout=120), languages

    def post(self, path, **fields):
        self._connection.request(
            "POST", path, json.dumps(self._languages | fields), {"content-type": "application/json"}
        )
        answer = self._connection.getresponse()
        return answer.status, json.loads(answer.read())

    def milliseconds(self, path, requests):
        """The median and the 99th percentile."""
        times = []
        for fields in requests:
            started = time.perf_counter()
            assert self.post(path, **fields)[0] == 200
            times.append(1000 * (time.perf_counter() - started))
        return np.percentile(times, [50, 99]).round(1).tolist()


def latency(options):
    """With Europarl, whose sentences are long enough, and whose further pairs serve as corrections."""
    model, results, languages = untuned_model(options, "europarl"), {}, {"source": "fr", "target": "en"}
    more = list(zip(*(lines(EUROPARL.folder / f"more.{end}.xz")[:60_000] for end in ("fr", "en"))))
    fifteen, batch = (
        [{"q": own} for own, _ in more[51_000:] if len(own.split()) == 15][:300],
        EUROPARL.sides("test")[0][:1000],
    )
    for count in (0, 50_000):
        shutil.rmtree(folder := options.work / "corrections", ignore_errors=True)
        write_lines(
            Journal(folder, "fr", "en").path,
            (json.dumps({"source": one, "target": other}) for one, other in more[:count]),
        )
        started = time.monotonic()
        with serving("--model", model, "--corrections", folder, "--source-lang", "fr", "--target-lang", "en") as server:
            client, found = Client(server, languages), {"seconds to start": round(time.monotonic() - started, 1)}
            found["translating"], started = client.milliseconds("/translate", fifteen), time.monotonic()
            if not count:
                assert all(client.post("/translate", q=batch[at : at + 500])[0] == 200 for at in (0, 500))
                found["batches, per second"] = round(len(batch) / (time.monotonic() - started))
            found["learning"] = client.milliseconds(
                "/suggest", ({"q": one, "s": other} for one, other in _acceptable(more[50_000:50_300]))
            )
        note(results, f"{count} corrections", found)
    translator = Translator.load(model)
    translator.translate(batch[:50])
    started = time.monotonic()
    translator.translate(batch)
    note(results, "Translator, per second", round(len(batch) / (time.monotonic() - started)))
    return results


def _largest_batch():
    """95 texts of 9,900 characters, which is just under the default limit of 1 MB."""
    rng, strings = random.Random(0), [" ".join(source.split()) for source, _ in _new_programs()]
    sentences = [string for string in strings if string.endswith(".") and string.isascii()]
    return [" ".join(rng.choices(sentences, k=600))[:9900] for _ in range(95)]


def _crowded(model, fields):
    languages, results = {"source": "en", "target": "de"}, {}
    body = json.dumps(languages | fields)

    def send_long_requests(server):
        connections = [http.client.HTTPConnection(server.url[7:], timeout=120) for _ in range(2)]
        for connection in connections:
            connection.request("POST", "/translate", body, {"content-type": "application/json"})
        time.sleep(1)
        return connections

    with serving("--model", model) as server:
        client, process, times = Client(server, languages), psutil.Process(server.process.pid), []
        connections = send_long_requests(server)
        for _ in range(40):
            started = time.perf_counter()
            assert client.post("/translate", q="Open the selected files")[0] == 200
            times.append(time.perf_counter() - started)
            time.sleep(0.2)
        assert not select.select([connection.sock for connection in connections], [], [], 0)[0], "they ended too soon"
        results["short request, median and longest seconds"] = np.percentile(times, [50, 100]).round(2).tolist()
        for connection in connections:
            connection.close()
        started = time.monotonic()
        while process.cpu_percent(0.2) > 10:
            pass
        results["seconds until idle"] = round(time.monotonic() - started - 0.2, 1)
        connections = send_long_requests(server)
        started = time.monotonic()
        server.process.terminate()
        assert server.process.wait() == 0
        results["seconds to stop"] = round(time.monotonic() - started, 1)
        assert [connection.getresponse().status for connection in connections] == [503, 503]
    return results | {"load average": round(os.getloadavg()[0], 1)}


def crowding(options):
    """Short requests beside two of the largest batches, whose clients then leave. Then SIGTERM, beside two more."""
    model, batch, results = localisation_model(options, {}), _largest_batch(), {}
    note(results, "batches", _crowded(model, {"q": batch}))
    # The memory answers these at once, so all the time goes into their alternatives.
    remembered = sorted({source for source, _ in memory_pairs() if len(source) < 2000}, key=len)[-500:]
    note(results, "alternatives", _crowded(model, {"q": remembered, "alternatives": 20}))
    return results


def _store(options):
    shutil.rmtree(store := options.work / "served", ignore_errors=True)
    for version in ("0001", "0002"):
        shutil.copytree(localisation_model(options, {}), store / "versions" / version, copy_function=os.link)
    write_lines(store / "store.json", ['{"format": "foldwise-store", "format_version": 1}'])
    write_lines(store / "current", ["0001"])
    return store


def soak(options):
    """Clients send a mix of requests while the store changes its version every ten seconds. Then the server is killed."""
    store, pairs, counts, acknowledged, stop = (
        _store(options),
        _acceptable(_new_programs()),
        Counter(),
        {},
        threading.Event(),
    )
    flags, languages, memory = (
        ["--model", store, "--corrections", store / "corrections"],
        {"source": "en", "target": "de"},
        [],
    )

    def client(number, server):
        own, rng = Client(server, languages), random.Random(number)
        while not stop.is_set():
            source, target = rng.choice(pairs)
            kind, path, fields, expected = rng.choices(
                [
                    ("one", "/translate", {"q": source}, 200),
                    ("list", "/translate", {"q": [text for text, _ in rng.sample(pairs, 20)]}, 200),
                    ("page", "/explain", {"q": source}, 200),
                    ("correction", "/suggest", {"q": f"{source} {number}", "s": f"{target} {rng.random()}"}, 200),
                    ("bad", "/translate", {"q": source, "target": "xx"}, 400),
                    ("long", "/translate", {"q": "a" * 20_000}, 413),
                ],
                [70, 5, 5, 10, 5, 5],
            )[0]
            try:
                status, _ = own.post(path, **fields)
            except (OSError, http.client.HTTPException):
                counts["cut off by the kill" if stop.is_set() else "failed"] += 1
                acknowledged.pop(fields["q"] if kind == "correction" else None, None)
                return
            counts[kind if status == expected else f"{kind}: {status}"] += 1
            if kind == "correction" and status == 200:
                acknowledged[fields["q"]] = fields["s"]

    with serving(*flags) as server, ThreadPoolExecutor(CLIENTS) as pool:
        running = [pool.submit(client, number, server) for number in range(CLIENTS)]
        try:
            for turn in range(SOAK_SECONDS // 10):
                write_lines(store / "next", [f"000{2 - turn % 2}"]).replace(store / "current")
                time.sleep(10)
                used = psutil.Process(server.process.pid).memory_info()
                memory.append((used.rss - used.shared) >> 20)
        finally:
            stop.set()
            server.process.kill()
        [own.result() for own in running]
        changes = server.log.read_text().count("now serving")
    kept = Translator.load(store, corrections=store / "corrections").translate(list(acknowledged))
    lost = sum(one != other for one, other in zip(kept, acknowledged.values()))
    return {"requests": counts, "versions": changes, "MB, besides mapped files": memory[2::3], "corrections lost": lost}
