"""Import a Moses system, or export a model for Moses."""

from pathlib import PurePosixPath

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.manifest import fingerprint, write_manifest
from foldwise.files.settings import EncodingSettings
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile
from foldwise.text.settings import TokenizerName
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.model.model import TextRules
from foldwise.translation.moses.exporting import EXPORT_MARKER, beyond_moses, export_moses
from foldwise.translation.moses.importing import import_moses
from foldwise.translation.moses.ini import MosesFeature, read_ini
from foldwise.translation.versions.store import fetch_system


class Options(EncodingSettings, RunSettings):
    """Import a phrase-based Moses system as a model, or export a model as a folder that moses2 runs."""

    model: str = setting(..., "the model's folder", "DIR")
    from_moses: str | None = setting(None, "the moses.ini to import", "FILE")
    to_moses: str | None = setting(None, "the folder to export to", "DIR")
    leave_out_unsupported: bool = setting(False, "export without the features that Moses cannot run")
    tokenizer: TokenizerName = setting("none", "for import: none takes tokens, as Moses does; moses takes raw text")
    source_lang: str | None = setting(None, "for import: the source language, for the tokenizer", "L")
    target_lang: str | None = setting(None, "for import: the target language", "L")


def _fetch_file_of(job: Run, feature: MosesFeature, ini_file: InputFile) -> InputFile:
    """Fetch a feature's file from where moses.ini says, or from beside it: a moved system names its old places."""
    path = feature.settings["path"]
    home = ini_file.name.rpartition("/")[0] or "."
    expected = path if path.startswith("/") else f"{home}/{path}"
    for place in (expected, path, f"{home}/{PurePosixPath(path).name}"):
        for suffix in ("", ".gz"):
            if job.exists(place + suffix):
                return job.fetch_one(place + suffix)
    raise InputError(f"{ini_file.name}, line {feature.line}: {expected} does not exist. Correct the path.")


def _import(job: Run, options: Options, location: str) -> Summary:
    ini_file = job.fetch_one(location)
    ini = read_ini(ini_file)
    files: dict[str, InputFile] = {}  # by the name of their feature

    def file_of(feature: MosesFeature) -> InputFile:
        if feature.name not in files:
            files[feature.name] = _fetch_file_of(job, feature, ini_file)
        return files[feature.name]

    for feature in ini.features:  # fail before any long read
        if "path" in feature.settings:
            file_of(feature)
    job.protect([ini_file, *files.values()])
    rules = TextRules(
        options.tokenizer, options.source_lang, options.target_lang, capitalises=options.tokenizer == "moses"
    )
    with job.output(options.model, MODEL.marker) as folder, job.stage("import"):
        manifest = import_moses(ini, file_of, rules, options.encoding_of("source"), folder)
        inputs = [fingerprint(file, "moses") for file in (ini_file, *files.values())]
        write_manifest(folder, manifest.changed(inputs=inputs), MODEL)
    pairs = manifest.counts["phrase_pairs"]
    return Summary({"model": options.model, "phrase_pairs": pairs}, f"Wrote {options.model}: {pairs:,} phrase pairs.")


def _export(job: Run, options: Options, location: str) -> Summary:
    name, _, manifest, model = fetch_system(job, options.model)
    left_out = beyond_moses(model)
    if left_out and not options.leave_out_unsupported:
        raise InputError(
            f"Moses cannot run these features of {name}: {', '.join(left_out)}.\n"
            "Pass --leave-out-unsupported to export the rest, which translates less well.\n"
            "A model trained with `--extras counts hierarchical` exports whole."
        )
    weights = manifest.moses_weights or manifest.weights
    with job.output(location, EXPORT_MARKER) as folder, job.stage("export"):
        pairs = export_moses(model, weights, folder)
    omissions = f", without {', '.join(left_out)}" if left_out else ""
    text = f"Wrote {location}/moses.ini: {pairs:,} phrase pairs{omissions}."
    return Summary({"output": location, "phrase_pairs": pairs, "left_out": left_out}, text)


def run(job: Run, options: Options) -> Summary:
    if options.from_moses and not options.to_moses:
        return _import(job, options, options.from_moses)
    if options.to_moses and not options.from_moses:
        return _export(job, options, options.to_moses)
    raise InputError("give either --from-moses or --to-moses.")


if __name__ == "__main__":
    launch(Options, run)
