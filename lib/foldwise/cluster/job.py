"""What every job does around its stages: flags, the configuration file, errors, exit codes and the summary."""

import argparse
import contextlib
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

from foldwise.cluster.failures import cause, refusal
from foldwise.cluster.run import Run
from foldwise.errors import Busy, InputError
from foldwise.files.paths import InputFile, local_path
from foldwise.files.status import StatusFile
from foldwise.progress import log_to_stderr
from foldwise.settings import RunSettings, Settings, flag, submitted

Options = TypeVar("Options", bound=RunSettings)


class Summary(NamedTuple):
    facts: dict[str, Any]  # for --json
    text: str  # for people
    is_result: bool = False  # whether the text is what the job was run for, and so belongs on standard output
    exit_code: int = 0


def _is_list(field: FieldInfo) -> bool:
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    return any(typing.get_origin(kind) is list for kind in kinds)


def _add_flag(group: Any, name: str, field: FieldInfo) -> None:
    kinds = [field.annotation, *typing.get_args(field.annotation)]
    kinds += [inner for kind in kinds for inner in typing.get_args(kind)]
    choices = next((typing.get_args(kind) for kind in kinds if typing.get_origin(kind) is Literal), None)
    extra: Any = field.json_schema_extra
    metavar = extra["metavar"] or ("{" + ",".join(choices) + "}" if choices else "X" if float in kinds else "N")
    meaning = (field.description or "").replace("%", "%%")
    if field.is_required():
        meaning += " (required)"
    elif field.default not in (None, []) and field.default is not False:
        meaning += f" (default: {' '.join(map(str, field.default)) if _is_list(field) else field.default})"
    if metavar.startswith("<"):  # such a field is given without a flag
        group.add_argument(name, nargs="*", metavar=metavar.strip("<>"), help=meaning)
    elif bool in kinds:
        group.add_argument(flag(name), action=argparse.BooleanOptionalAction, help=meaning)
    elif _is_list(field):
        group.add_argument(flag(name), nargs="+", action="extend", metavar=metavar, help=meaning)
    else:
        group.add_argument(flag(name), metavar=metavar, help=meaning)


def flag_parser(kind: type[Settings], program: str | None) -> argparse.ArgumentParser:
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
    for part in kind.__mro__:
        own = [name for name in vars(part).get("__annotations__", {}) if name in kind.model_fields]
        group = parser if part is kind or not own else parser.add_argument_group((part.__doc__ or "").rstrip(":"))
        for name in own:
            _add_flag(group, name, kind.model_fields[name])
    return parser


def _read_config(location: str, kind: type[Settings], run: Run | None) -> dict[str, Any]:
    try:
        path = local_path(location) or (run.fetch_one(location).path if run else Path(location))
        raw = path.read_bytes()
        if run:
            run.protect([InputFile(location, path)])
        table = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {location}: {error.strerror}. Check the path given to --config.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{location} is not valid TOML: {error}. Correct it, and save it as UTF-8.") from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    kind.check_names(values, f"{location}: ")
    home = str(path.parent) if local_path(location) else location.rpartition("/")[0]
    return {name: _configured(kind.model_fields[name], value, home) for name, value in values.items()}


def _configured(field: FieldInfo, value: Any, home: str) -> Any:
    """One value serves for a list of one. Paths start from the file's folder: a scheduler's own could be any."""
    extra: Any = field.json_schema_extra

    def placed(one: Any) -> Any:
        is_path = extra["metavar"] in ("FILE", "DIR") and isinstance(one, str) and one != "-"
        if not (is_path and (path := local_path(one)) and not path.is_absolute()):
            return one
        return str(Path(home) / path) if local_path(home) else f"{home}/{path}"

    return (
        [placed(one) for one in (value if isinstance(value, list) else [value])] if _is_list(field) else placed(value)
    )


def parse(kind: type[Options], flags: dict[str, Any], run: Run | None = None) -> Options:
    """A configuration file at a URI needs a `run`."""
    given = {name: value for name, value in flags.items() if name not in ("config", "json", "status")}
    return kind.of((_read_config(str(flags["config"]), kind, run) if "config" in flags else {}) | given)


def _message_and_exit_code(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted. Earlier outputs are untouched.", 1
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, Busy):
        return str(error), 1
    if refused := refusal(error):
        return refused, 2
    return cause(error), 1


@contextlib.contextmanager
def _reporting_failure(status: StatusFile) -> Iterator[None]:
    """Inside the run, since a status file at a URI is written through Spark."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        status.fail(*_message_and_exit_code(error))
        raise


def _parse_flags(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> dict[str, Any]:
    """Flags that argparse refuses are a failed run too, and `--status` must say so."""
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
    outputs = [getattr(options, name) for name in type(options).model_fields if name.endswith(("output", "scores"))]
    if "-" in outputs:
        raise InputError("--json and an output of - both need standard output. Write the output to a file.")


def _fail(message: str, code: int, as_json: bool) -> NoReturn:
    print("error: " + message.replace("\n", "\n       "), file=sys.stderr)
    if as_json:
        print(json.dumps({"status": "failed", "error": message}))
    sys.exit(code)


def _interrupt(*_: Any) -> NoReturn:
    raise KeyboardInterrupt


def launch(
    kind: type[Options],
    job: Callable[[Run, Options], Summary],
    arguments: Sequence[str] | None = None,
    program: str | None = None,
) -> NoReturn:
    """Run a job as a program. Exit codes: 0 done, 2 bad usage or input, 1 anything else."""
    parser = flag_parser(kind, program)
    flags = _parse_flags(parser, arguments)
    as_json = flags.get("json", False)
    log_to_stderr()
    signal.signal(signal.SIGTERM, _interrupt)
    run = None
    try:
        with Run(RunSettings(master=flags.get("master")), name=parser.prog) as run:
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
    except (InputError, Busy, KeyboardInterrupt) as error:
        _fail(*_message_and_exit_code(error), as_json)
    except BrokenPipeError:  # as in `foldwise translate ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        _fail(run.failure if run and run.failure else cause(error), 1, as_json)
    if as_json:
        print(json.dumps(summary.facts))
    else:
        print(summary.text, file=sys.stdout if summary.is_result else sys.stderr)
    sys.exit(summary.exit_code)
