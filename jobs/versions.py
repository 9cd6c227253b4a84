"""List a store's versions, roll back, or remove old ones."""

from typing import Any, Literal

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.manifest import read_manifest
from foldwise.settings import RunSettings, setting
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.versions.store import Store


class Options(RunSettings):
    """List a store's versions, make an earlier one current, or remove old ones."""

    store: str = setting(..., "the store's folder", "DIR")
    action: list[Literal["list", "rollback", "prune"]] = setting(
        ["list"], "list, rollback or prune", "<ACTION>", max_length=1
    )
    to: int | None = setting(None, "for rollback: the version to make current (default: the one before it)", ge=1)
    keep: int = setting(5, "for prune: how many of the newest versions to keep, besides the current one", ge=1)


def _roll_back(job: Run, store: Store, wanted: int | None) -> None:
    versions = store.versions()
    if wanted is None:
        current = int(store.current() or 0)
        choices = [version for version in versions if int(version) < current]
    else:
        choices = [version for version in versions if int(version) == wanted]
    if not choices:
        missing = f"version {wanted}" if wanted else "earlier version"
        raise InputError(f"the store has no {missing}. It has: {', '.join(versions) or 'none'}.")
    name, folder = job.fetch_one(store.folder(choices[-1]))
    read_manifest(folder, name, MODEL)  # never point at a damaged model
    store.switch_to(choices[-1])


def _line(entry: dict[str, Any], current: str | None) -> str:
    mark = "*" if entry["version"] == current else " "
    line = f"{mark} {entry['version']}"
    if "heldout" not in entry:
        return f"{line}  (its manifest cannot be read)"
    result = entry["heldout"]
    return f"{line}  {entry['time']}  {entry['pairs_kept']:>11,} pairs  {result['metric']} {result['score']:.2f}"


def run(job: Run, options: Options) -> Summary:
    store = Store(job, options.store)
    store.record()  # which refuses a folder that is no store
    removed: list[str] = []
    if options.action == ["rollback"]:
        with store.writing():
            _roll_back(job, store, options.to)
    elif options.action == ["prune"]:
        with store.writing():
            removed = store.retain(options.keep)
    current = store.current()
    entries = [{"version": version, **store.promotion(version)} for version in store.versions()]
    lines = [_line(entry, current) for entry in entries] + [f"Removed {version}." for version in removed]
    return Summary(
        {"current": current, "versions": entries, "removed": removed},
        "\n".join(lines) or "No versions yet.",
        is_result=True,
    )


if __name__ == "__main__":
    launch(Options, run)
