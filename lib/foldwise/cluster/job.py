"""What every job does around its stages: flags, the configuration file, errors, exit codes and the summary."""

import argparse
import codecs
import contextlib
import gc
import json
import os
import signal
import sys
import tomllib
import typing
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, NoReturn, TypeVar

from pydantic.fields import FieldInfo

from foldwise.cluster.run import Run
from foldwise.errors import Busy, InputError, Unavailable
from foldwise.failures import cause, refusal
from foldwise.files.status import StatusFile
from foldwise.progress import log_to_stderr
from foldwise.settings import RunSettings, Settings, flag, running_context, submitted
from foldwise.storage.paths import InputFile, local_path

Options = TypeVar("Options", bound=RunSettings)
YOUNG_OBJECTS = 100_000  # new objects between garbage collections. At Python's 700, those take a twentieth of the time.


class Summary(NamedTuple):
    facts: dict[str, Any]  # for --json
    text: str  # for people
    is_result: bool = False  # whether the text is what the job was run for, and so belongs on standard output
    exit_code: int = 0


def _is_list(field: FieldInfo) -> bool:
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    return any(typing.get_origin(kind) is list for kind in kinds)


def _types_in(field: FieldInfo) -> list[Any]:
    """Return a field's annotation, and the types nested in it, two levels deep."""
    outer = [field.annotation, *typing.get_args(field.annotation)]
    return outer + [inner for kind in outer for inner in typing.get_args(kind)]


def _metavar(field: FieldInfo) -> str:
    """Return what stands for a flag's value in the help."""
    extra: Any = field.json_schema_extra
    if extra["metavar"]:
        return extra["metavar"]
    kinds = _types_in(field)
    for kind in kinds:
        if typing.get_origin(kind) is Literal:
            return "{" + ",".join(typing.get_args(kind)) + "}"
    return "X" if float in kinds else "N"


def _help_text(field: FieldInfo) -> str:
    meaning = (field.description or "").replace("%", "%%")
    if field.is_required():
        return f"{meaning} (required)"
    if field.default in (None, []) or field.default is False:
        return meaning
    default = " ".join(map(str, field.default)) if _is_list(field) else field.default
    return f"{meaning} (default: {default})"


def _add_flag(group: Any, name: str, field: FieldInfo) -> None:
    metavar = _metavar(field)
    meaning = _help_text(field)
    if metavar.startswith("<"):  # such a field is given without a flag
        group.add_argument(name, nargs="*", metavar=metavar.strip("<>"), help=meaning)
    elif bool in _types_in(field):
        group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=meaning)
    elif _is_list(field):
        group.add_argument(flag(name), nargs="+", action="extend", metavar=metavar, help=meaning)
    else:
        group.add_argument(flag(name), metavar=metavar, help=meaning)


def flag_parser(kind: type[Settings], program: str | None) -> argparse.ArgumentParser:
    """Make a parser with a flag for each setting. Each base class's settings form a group in the help."""
    parser = argparse.ArgumentParser(
        prog=program,
        usage="%(prog)s [flags]",
        description=kind.__doc__,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument("--config", metavar="FILE", help="a TOML file whose keys are these flags; flags win")
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    parser.add_argument("--status", metavar="FILE", help="also write that object here, with the exit code")
    for base in kind.__mro__:
        inherited = {name for parent in base.__bases__ for name in getattr(parent, "model_fields", {})}
        declared = [name for name in vars(base).get("__annotations__", {}) if name in kind.model_fields]
        declared = [name for name in declared if name not in inherited]  # a class may only change a default
        if not declared:
            continue
        group = parser if base is kind else parser.add_argument_group((base.__doc__ or "").rstrip(":"))
        for name in declared:
            _add_flag(group, name, kind.model_fields[name])
    return parser


def _read_config(location: str, kind: type[Settings], run: Run | None) -> dict[str, Any]:
    try:
        path = local_path(location)
        if path is None:
            path = run.fetch_one(location).path if run else Path(location)
        raw = path.read_bytes()
        if run:
            run.protect([InputFile(location, path)])
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        table = tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror}. Check the path given to --config.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{location} is not valid TOML: {error}. Correct it, and save it as UTF-8.") from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    kind.check_names(values, f"{location}: ")
    home = str(path.parent) if local_path(location) else location.rpartition("/")[0]
    return {name: _configured(kind.model_fields[name], value, home) for name, value in values.items()}


def _configured(field: FieldInfo, value: Any, home: str) -> Any:
    """Return a setting's value from a configuration file in the folder `home`. One value serves for a list of one."""
    if not _is_list(field):
        return _anchored(field, value, home)
    items = value if isinstance(value, list) else [value]
    return [_anchored(field, item, home) for item in items]


def _anchored(field: FieldInfo, value: Any, home: str) -> Any:
    """Make a relative path start from `home`, since a scheduler's working folder could be any. Other values stay."""
    extra: Any = field.json_schema_extra
    if extra["metavar"] not in ("FILE", "DIR") or not isinstance(value, str) or value == "-":
        return value
    path = local_path(value)
    if path is None or path.is_absolute():
        return value
    return str(Path(home) / path) if local_path(home) else f"{home}/{path}"


def parse(kind: type[Options], flags: dict[str, Any], run: Run | None = None) -> Options:
    """Combine the flags with the configuration file that they name. A file at a URI needs a `run`."""
    given = {name: value for name, value in flags.items() if name not in ("config", "json", "status")}
    configured = _read_config(str(flags["config"]), kind, run) if "config" in flags else {}
    return kind.of(configured | given)


def _message_and_exit_code(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Earlier outputs are untouched.", 1
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, Busy | Unavailable):
        return str(error), 1
    if refused := refusal(error):
        return refused, 2
    return cause(error), 1


@contextlib.contextmanager
def _reporting_failure(status: StatusFile) -> Iterator[None]:
    """Write any failure to the status file. Use it inside the run, since a file at a URI is written through Spark."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        message, exit_code = _message_and_exit_code(error)
        status.fail(message, exit_code)
        raise


def _parse_flags(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> dict[str, Any]:
    """Parse the flags. Those that argparse refuses are a failed run too, and `--status` must say so."""
    try:
        return vars(parser.parse_args(arguments))
    except SystemExit as ending:
        if ending.code:
            status_parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
            status_parser.add_argument("--status", nargs="?")
            location = status_parser.parse_known_args(arguments)[0].status
            with Run(RunSettings()) as run:
                StatusFile(run, location).fail(f"the flags are not valid. See {parser.prog} --help.", 2)
        raise


def _check_standard_output_is_free(options: Settings) -> None:
    outputs = [
        getattr(options, name) for name in type(options).model_fields if name.endswith(("output", "scores", "review"))
    ]
    if "-" in outputs:
        raise InputError("--json and an output of - both need standard output. Write the output to a file.")


def _fail(message: str, code: int, as_json: bool) -> NoReturn:
    print("error: " + message.replace("\n", "\n       "), file=sys.stderr)
    if as_json:
        print(json.dumps({"status": "failed", "error": message}))
    sys.exit(code)


def _interrupt(*_: Any) -> NoReturn:
    raise KeyboardInterrupt


@contextlib.contextmanager
def _owning_the_process() -> Iterator[None]:
    signal.signal(signal.SIGTERM, _interrupt)
    gc.freeze()  # the modules' objects, which every full collection would visit
    gc.set_threshold(YOUNG_OBJECTS)
    yield
    gc.freeze()  # or Python would look through numba's objects once more as it ends


def launch(
    kind: type[Options],
    job: Callable[[Run, Options], Summary],
    arguments: Sequence[str] | None = None,
    program: str | None = None,
) -> None:
    """Run a job as a program. Exit codes: 0 done, 2 bad usage or input, 1 anything else.

    Beside a SparkContext that is there already, it is a guest. It leaves the process's settings alone, and returns
    on success, since Databricks takes any exit for a failure.
    """
    is_guest = running_context() is not None
    parser = flag_parser(kind, program)
    flags = _parse_flags(parser, arguments)
    as_json = flags.get("json", False)
    log_to_stderr()
    run = None
    try:
        with (
            contextlib.nullcontext() if is_guest else _owning_the_process(),
            Run(RunSettings(master=flags.get("master")), name=parser.prog) as run,
        ):
            status = StatusFile(run, flags.get("status"))
            with _reporting_failure(status):
                options = parse(kind, flags, run)
                if as_json:
                    _check_standard_output_is_free(options)
                run.settings = options.part(RunSettings)
                status.start()
                summary = job(run, options)
            status.write(summary.facts | {"exit_code": summary.exit_code})
            if submitted() and "SPARK_YARN_STAGING_DIR" in os.environ:
                _ = run.spark  # YARN counts a driver that never starts Spark as failed
    except (InputError, Busy, Unavailable, KeyboardInterrupt) as error:
        message, exit_code = _message_and_exit_code(error)
        _fail(message, exit_code, as_json)
    except BrokenPipeError:  # as in `foldwise translate ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        _fail(run.failure if run and run.failure else cause(error), 1, as_json)
    if as_json:
        print(json.dumps(summary.facts))
    else:
        print(summary.text, file=sys.stdout if summary.is_result else sys.stderr)
    if summary.exit_code or not is_guest:
        sys.exit(summary.exit_code)
