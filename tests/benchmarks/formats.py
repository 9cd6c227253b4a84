"""Apps' own translations back from a model of them, and how each format's time grows with its size."""

import time

from foldwise import Translator
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.keyed import read_keyed
from foldwise.storage.paths import InputFile
from tests.benchmarks.corpora import note, one_session
from tests.benchmarks.documents import localisation_model
from tests.benchmarks.measure import DATA

APPS = {
    "localsend": ("en.json", "de.json"),
    "petclinic": ("messages.properties", "messages_de.properties"),
    "send": ("en-US/send.ftl", "de/send.ftl"),
    "simple-notes": ("values/strings.xml", "values-de/strings.xml"),
    "transmission": ("en.lproj/Localizable.strings", "de.lproj/Localizable.strings"),
    "transmission/.": ("transmission_en.ts", "transmission_de.ts"),
}
TEXT = "Open the file"
# Each is its start, what is repeated with a number in place of `#`, and its end.
GROWING = {
    "a.json": ("{", f'"k#": "{TEXT} #",', '"z": ""}'),
    "a.yml": ("en:\n", f"  k#: {TEXT} #x\n", ""),
    "a.xml": ("<resources>", f'<string name="k#">{TEXT} #</string>', "</resources>"),
    "a.strings": ("", f'"k#" = "{TEXT} #";\n', ""),
    "a.properties": ("", f"k#={TEXT} #\n", ""),
    "a.ts": ("<TS><context>", f"<message><source>{TEXT} #</source><translation/></message>", "</context></TS>"),
    "a.ftl": ("", f"k# = {TEXT} #\n", ""),
    "a.md": ("", f"- {TEXT} *#*\n", ""),
    "links.md": ("", f"[{TEXT}](#) or ", ""),
    "a.srt": ("", f"#\n00:00:01,000 --> 00:00:02,000\n{TEXT} #.\n\n", ""),
    "links.html": ("<p>", f'<a href="#">{TEXT}</a> or ', ""),
    "tags.txt": ("", f"<b>{TEXT}</b> or ", ""),
    "nested.txt": ("", "<b>", TEXT),
    "brackets.txt": ("", "(", TEXT),
    "files.xlf": (
        "<xliff>",
        f'<file source-language="en"><body><trans-unit><source>{TEXT} #</source></trans-unit></body></file>\n',
        "</xliff>",
    ),
}


def _translations(source, target):
    files = (InputFile(str(path), path) for path in (source, target))
    records = read_keyed(*files, ReadingState(FormatSettings(), "en", "de", None))
    return {record.context: record.target for record in records if record.source.strip() and record.target}


def apps(options):
    results = {}
    with one_session(options) as job:
        for name, files in APPS.items():
            source, target = (DATA / "data/apps" / name / file for file in files)
            model, output = options.work / "app", options.work / f"app{source.suffix}"
            languages = ["--source-lang", "en", "--target-lang", "de"]
            job("train", "--source", source, "--target", target, *languages, "--model", model)
            Translator.load(model).translate_file(source, output)
            wanted, found = (_translations(source, path) for path in (target, output))
            note(results, files[0], [len(wanted.items() & found.items()), "of", len(wanted)])
    return results


def growth(options):
    """The time for 5,000 repeats over that for 500."""
    translator = Translator.load(localisation_model(options, results := {}))
    for name, (start, repeated, end) in GROWING.items():
        seconds = []
        for count in (5, 500, 5000):
            closing = {"nested.txt": "</b>", "brackets.txt": ")"}.get(name, "") * count
            text = "".join(repeated.replace("#", str(number)) for number in range(count))
            (options.work / name).write_text(start + text + end + closing)
            started = time.process_time()
            translator.translate_file(options.work / name, options.work / f"out-{name}", threads=1)
            seconds.append(time.process_time() - started)
        note(results, name, {"ratio": round(seconds[2] / seconds[1], 1), "seconds": round(seconds[2], 2)})
    return results
