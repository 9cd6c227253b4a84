"""Reading a phrase-based moses.ini, and naming whatever in it Foldwise cannot run."""

import math
import re
from collections import Counter
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.paths import InputFile
from foldwise.translation.model.limits import MAX_LANGUAGE_MODELS

ESCAPED_MARK = "# Foldwise escaped"  # starts the comment by which an export says that its words are escaped
PENALTIES = ("WordPenalty", "PhrasePenalty", "UnknownWordPenalty", "Distortion")
LANGUAGE_MODELS = ("KENLM", "SRILM", "IRSTLM")
TABLE = "PhraseDictionaryMemory"
WORD_REORDERING = re.compile(r"(wbe-|phrase-)?msd-bidirectional-fe(-allff)?")
BLOCK_REORDERING = re.compile(r"hier-mslr-bidirectional-fe(-allff)?")
# Sections that do not change which translation is best, and the values at which others do not.
HARMLESS = re.compile(
    r"feature|weight|distortion-limit|cube-pruning-.*|stack|s|beam-threshold|b|threads|verbose|v|n-best-.*|"
    r"print-.*|report-.*|output-hypo-score|max-phrase-length|max-trans-opt-per-coverage|max-partial-trans-opt|"
    r"use-persistent-cache|persistent-cache-size|server.*"
)
NEUTRAL = {
    "input-factors": {"0"},
    "output-factors": {"0"},
    "inputtype": {"0"},
    "search-algorithm": {"0", "1"},
    "xml-input": {"pass-through"},
}


class Feature(NamedTuple):
    line: int
    kind: str
    name: str
    settings: dict[str, str]
    weights: list[float]


class MosesIni(NamedTuple):
    features: list[Feature]
    numbers: dict[str, int]  # distortion-limit, cube-pruning-pop-limit and max-phrase-length, where given
    escaped: bool

    def of_kind(self, *kinds: str) -> list[Feature]:
        return [feature for feature in self.features if feature.kind in kinds]

    def reordering(self, kind: re.Pattern[str]) -> list[Feature]:
        return [f for f in self.of_kind("LexicalReordering") if kind.fullmatch(f.settings.get("type", ""))]


def _sections(lines: list[str]) -> dict[str, list[tuple[int, str]]]:
    sections: dict[str, list[tuple[int, str]]] = {}
    current: list[tuple[int, str]] = []
    for number, raw in enumerate(lines, 1):
        line = re.sub(r"(^|\s)#.*", "", raw).strip()
        if line.startswith("[") and line.endswith("]"):
            current = sections.setdefault(line[1:-1], [])
        elif line:
            current.append((number, line))
    return sections


def _number(file: InputFile, line: int, text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{file.name}, line {line}: expected a number, but found {text[:40]!r}. Correct it.")


def _features(file: InputFile, sections: dict[str, list[tuple[int, str]]]) -> list[Feature]:
    weights = {}
    for line, text in sections.get("weight", []):
        name, _, values = text.partition("=")
        weights[name.strip()] = [_number(file, line, value) for value in values.split()]
    unnamed: Counter[str] = Counter()
    features = []
    for line, text in sections["feature"]:
        kind, *rest = text.split()
        settings = {key: value for key, _, value in (setting.partition("=") for setting in rest)}
        name = settings.get("name", f"{kind}{unnamed[kind]}")
        unnamed[kind] += "name" not in settings
        features.append(Feature(line, kind, name, settings, weights.get(name, [1.0] * (kind == "UnknownWordPenalty"))))
    return features


def _unsupported(ini: MosesIni, sections: dict[str, list[tuple[int, str]]]) -> list[str]:
    problems = []
    for name, lines in sections.items():
        values = {text for _, text in lines}
        if name == "mapping":
            if not values <= {"T 0", "0 T 0"}:
                problems.append("[mapping]: several tables or generation steps")
        elif (
            not HARMLESS.fullmatch(name)
            and not (name in NEUTRAL and values <= NEUTRAL[name])
            and values not in ({"0"}, {"false"})
        ):
            problems.append(f"[{name}] {' '.join(sorted(values))}".strip()[:100])
    allowed = [
        *ini.of_kind(TABLE)[:1],
        *ini.of_kind(*LANGUAGE_MODELS)[:MAX_LANGUAGE_MODELS],
        *(feature for kind in PENALTIES for feature in ini.of_kind(kind)[:1]),
        *(feature for kind in (WORD_REORDERING, BLOCK_REORDERING) for feature in ini.reordering(kind)[:1]),
    ]
    for feature in ini.features:
        factors = {feature.settings.get(key, "0") for key in ("factor", "input-factor", "output-factor")}
        extra = [key for key in feature.settings if key.startswith(("sparse-", "oov-feature", "default-scores"))]
        if feature not in allowed or factors != {"0"} or extra:
            detail = feature.settings.get("type", "") if feature not in allowed else " ".join(extra) or "with factors"
            problems.append(f"line {feature.line}: {feature.kind} {detail}".strip())
    return problems


def read_ini(file: InputFile) -> MosesIni:
    lines = list(lines_of([file]))
    sections = _sections(lines)
    if "feature" not in sections:
        old = " It is in the format of Moses 1.0: update it with Moses's convert-moses-ini-to-v2.perl."
        raise InputError(
            f"{file.name} has no [feature] section." + (old if "ttable-file" in sections else " Give a moses.ini.")
        )
    names = ("distortion-limit", "cube-pruning-pop-limit", "max-phrase-length")
    numbers = {name: int(_number(file, *sections[name][0])) for name in names if sections.get(name)}
    ini = MosesIni(_features(file, sections), numbers, any(line.startswith(ESCAPED_MARK) for line in lines))
    if problems := _unsupported(ini, sections):
        raise InputError(
            "\n  ".join([f"{file.name} uses what Foldwise does not support:", *problems])
            + f"\nRemove these. Supported are one {TABLE} with a text table, msd-bidirectional-fe and\n"
            "hier-mslr-bidirectional-fe reordering, ARPA language models, and the standard penalties."
        )
    if not ini.of_kind(TABLE):
        raise InputError(f"{file.name} has no phrase table. Add a {TABLE} line.")
    for feature in ini.features:
        sizes = {TABLE: int(_number(file, feature.line, feature.settings.get("num-features", "4")))}
        sizes["LexicalReordering"] = 8 if feature in ini.reordering(BLOCK_REORDERING) else 6
        if len(feature.weights) != (size := sizes.get(feature.kind, 1)) or not size:
            raise InputError(
                f"{file.name}, line {feature.line}: {feature.name} needs {size} weights, but [weight] gives it "
                f"{len(feature.weights)}. Correct that section."
            )
        if feature.kind not in PENALTIES and not feature.settings.get("path"):
            raise InputError(f"{file.name}, line {feature.line}: {feature.name} has no path. Add path=FILE.")
        _number(file, feature.line, feature.settings.get("table-limit", "0"))
        _number(file, feature.line, feature.settings.get("order", "0"))
    return ini
