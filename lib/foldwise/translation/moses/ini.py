"""Reading a phrase-based moses.ini, and naming whatever in it Foldwise cannot run."""

import math
import re
from collections import Counter
from typing import NamedTuple

from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.storage.paths import InputFile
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

Sections = dict[str, list[tuple[int, str]]]  # by a section's name: its lines, each with its number


class MosesFeature(NamedTuple):
    """A line of the [feature] section, with its weights."""

    line: int
    kind: str
    name: str
    settings: dict[str, str]
    weights: list[float]


class MosesIni(NamedTuple):
    features: list[MosesFeature]
    numbers: dict[str, int]  # distortion-limit, cube-pruning-pop-limit and max-phrase-length, where given
    escaped: bool

    def of_kind(self, *kinds: str) -> list[MosesFeature]:
        return [feature for feature in self.features if feature.kind in kinds]

    def reordering(self, kind: re.Pattern[str]) -> list[MosesFeature]:
        models = self.of_kind("LexicalReordering")
        return [model for model in models if kind.fullmatch(model.settings.get("type", ""))]


def _sections(lines: list[str]) -> Sections:
    sections: Sections = {}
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
        value = float(text)
        if math.isfinite(value):
            return value
    except ValueError:
        pass
    raise InputError(f"{file.name}, line {line}: expected a number, but found {text[:40]!r}. Correct it.")


def _features(file: InputFile, sections: Sections) -> list[MosesFeature]:
    weights = {}
    for line, text in sections.get("weight", []):
        name, _, values = text.partition("=")
        weights[name.strip()] = [_number(file, line, value) for value in values.split()]
    unnamed: Counter[str] = Counter()
    features = []
    for line, text in sections["feature"]:
        kind, *rest = text.split()
        settings = {}
        for setting in rest:
            key, _, value = setting.partition("=")
            settings[key] = value
        name = settings.get("name", f"{kind}{unnamed[kind]}")
        if "name" not in settings:
            unnamed[kind] += 1
        default_weights = [1.0] if kind == "UnknownWordPenalty" else []
        features.append(MosesFeature(line, kind, name, settings, weights.get(name, default_weights)))
    return features


def _unsupported_sections(sections: Sections) -> list[str]:
    problems = []
    for name, lines in sections.items():
        values = {text for _, text in lines}
        if name == "mapping":
            if not values <= {"T 0", "0 T 0"}:
                problems.append("[mapping]: several tables or generation steps")
            continue
        is_neutral = name in NEUTRAL and values <= NEUTRAL[name]
        is_off = values in ({"0"}, {"false"})
        if not (HARMLESS.fullmatch(name) or is_neutral or is_off):
            problems.append(f"[{name}] {' '.join(sorted(values))}".strip()[:100])
    return problems


def _unsupported_features(ini: MosesIni) -> list[str]:
    allowed = ini.of_kind(TABLE)[:1] + ini.of_kind(*LANGUAGE_MODELS)[:MAX_LANGUAGE_MODELS]
    for penalty in PENALTIES:
        allowed += ini.of_kind(penalty)[:1]
    for reordering in (WORD_REORDERING, BLOCK_REORDERING):
        allowed += ini.reordering(reordering)[:1]
    problems = []
    for feature in ini.features:
        factors = {feature.settings.get(key, "0") for key in ("factor", "input-factor", "output-factor")}
        extra = [key for key in feature.settings if key.startswith(("sparse-", "oov-feature", "default-scores"))]
        if feature not in allowed:
            detail = feature.settings.get("type", "")
        elif extra:
            detail = " ".join(extra)
        elif factors != {"0"}:
            detail = "with factors"
        else:
            continue
        problems.append(f"line {feature.line}: {feature.kind} {detail}".strip())
    return problems


def _check_feature(file: InputFile, ini: MosesIni, feature: MosesFeature) -> None:
    """Raise an error unless a feature has its weights and its path, and its numbers are numbers."""
    declared_size = int(_number(file, feature.line, feature.settings.get("num-features", "4")))
    if feature.kind == TABLE:
        size = declared_size
    elif feature.kind == "LexicalReordering":
        size = 8 if feature in ini.reordering(BLOCK_REORDERING) else 6
    else:
        size = 1
    if len(feature.weights) != size or not size:
        raise InputError(
            f"{file.name}, line {feature.line}: {feature.name} needs {size} weights, but [weight] gives it "
            f"{len(feature.weights)}. Correct that section."
        )
    if feature.kind not in PENALTIES and not feature.settings.get("path"):
        raise InputError(f"{file.name}, line {feature.line}: {feature.name} has no path. Add path=FILE.")
    _number(file, feature.line, feature.settings.get("table-limit", "0"))
    _number(file, feature.line, feature.settings.get("order", "0"))


def read_ini(file: InputFile) -> MosesIni:
    lines = list(lines_of([file]))
    sections = _sections(lines)
    if "feature" not in sections:
        advice = "Give a moses.ini."
        if "ttable-file" in sections:
            advice = "It is in the format of Moses 1.0: update it with Moses's convert-moses-ini-to-v2.perl."
        raise InputError(f"{file.name} has no [feature] section. {advice}")
    numbers = {}
    for name in ("distortion-limit", "cube-pruning-pop-limit", "max-phrase-length"):
        if sections.get(name):
            line, text = sections[name][0]
            numbers[name] = int(_number(file, line, text))
    escaped = any(line.startswith(ESCAPED_MARK) for line in lines)
    ini = MosesIni(_features(file, sections), numbers, escaped)
    problems = _unsupported_sections(sections) + _unsupported_features(ini)
    if problems:
        raise InputError(
            "\n  ".join([f"{file.name} uses what Foldwise does not support:", *problems])
            + f"\nRemove these. Supported are one {TABLE} with a text table, msd-bidirectional-fe and\n"
            "hier-mslr-bidirectional-fe reordering, ARPA language models, and the standard penalties."
        )
    if not ini.of_kind(TABLE):
        raise InputError(f"{file.name} has no phrase table. Add a {TABLE} line.")
    for feature in ini.features:
        _check_feature(file, ini, feature)
    return ini
