"""Typed settings. A field is at once a flag, a key of the configuration file and a keyword of the Python API."""

import difflib
import os
import sys
from collections.abc import Mapping
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from foldwise.errors import InputError

Part = TypeVar("Part", bound="Settings")


def setting(default: Any, meaning: str, metavar: str | None = None, **limits: Any) -> Any:
    """Declare a field. A default of `...` makes it required."""
    return Field(default, description=meaning, json_schema_extra={"metavar": metavar}, **limits)


def submitted() -> bool:
    """Whether spark-submit started this process, and with it a JVM that has the user's settings."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def running_context() -> Any:
    """Return the SparkContext that this process has already, as on Databricks, or None. PySpark is not imported."""
    pyspark = sys.modules.get("pyspark")
    return pyspark.SparkContext._active_spark_context if pyspark else None


def has_cluster() -> bool:
    """Whether Spark comes with somebody's settings and connectors."""
    return submitted() or running_context() is not None


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, protected_namespaces=(), defer_build=True)

    @classmethod
    def check_names(cls, names: Mapping[str, Any], where: str = "") -> None:
        """Refuse any name that is not a setting, and suggest the closest one. `where` begins the message."""
        for name in names:
            if name not in cls.model_fields:
                near = difflib.get_close_matches(name, cls.model_fields, 1)
                hint = f"Did you mean {near[0]!r}?" if near else "The job's --help lists its settings."
                raise InputError(f"{where}unknown setting {name!r}. {hint}")

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Validate settings, with errors in the user's terms."""
        cls.check_names(values)
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError("\n".join(_explain(problem) for problem in error.errors())) from None

    def part(self, kind: type[Part]) -> Part:
        """Return only the settings that one of the base classes declares."""
        return kind(**{name: getattr(self, name) for name in kind.model_fields})


def _explain(problem: Any) -> str:
    """Word one of pydantic's validation errors in terms of flags."""
    if not problem["loc"]:
        return str(problem["ctx"]["error"])
    name = flag(str(problem["loc"][0]))
    if problem["type"] == "missing":
        return f"{name} is required."
    reason = str(problem["ctx"]["error"]) if problem["type"] == "value_error" else problem["msg"]
    return f"{name} cannot be {problem['input']!r}: {reason.replace('Input', 'it', 1)}."


class RunSettings(Settings):
    """What every job takes:"""

    master: str | None = setting(None, "the Spark master (default: as submitted, or else all local cores)", "URL")
    seed: int = setting(1, "the seed of every random choice", ge=0, lt=2**63)
    partitions: int | None = setting(None, "how many blocks to cut the data into (default: by its size)", ge=1)
    work_dir: str | None = setting(None, "a folder for intermediate data, which every executor can reach", "DIR")
