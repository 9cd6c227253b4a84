"""Parsing in this process, without Spark or Java."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, owners, ragged
from foldwise.arrays.threads import in_threads
from foldwise.em.forests import inside_outside
from foldwise.errors import InputError
from foldwise.files.paths import local_path
from foldwise.parsing import coarse, objectives
from foldwise.parsing.coarse import Chart
from foldwise.parsing.fine import Fine, refine
from foldwise.parsing.grammar import Grammar, open_grammar
from foldwise.parsing.latent.sums import sums
from foldwise.parsing.sentences import Sentence, from_tagged, from_text
from foldwise.parsing.settings import Objective, ParseSettings
from foldwise.parsing.trees.binary import PHRASE, TAG, TOP
from foldwise.parsing.trees.treebank import Entry
from foldwise.text.pieces import pieces
from foldwise.text.settings import TokenizerName, TokenizerSettings

LONGEST = 120  # words; time grows with the cube of the length, so a longer sentence is parsed in pieces
ROOM = 6_000_000  # edges of the fine pass; a chart that needs more is pruned harder
NO_PARSE, TOO_LONG, BLANK = "no parse", "too long", "blank"


class Parse(NamedTuple):
    tree: str
    fallback: str | None  # why the grammar's own tree could not be given


class Search:
    """It keeps no state between sentences, so threads may share it."""

    def __init__(self, grammar: Grammar, settings: ParseSettings) -> None:
        self.grammar, self._settings = grammar, settings
        kinds = np.array([label.kind for label in grammar.labels])
        self._root, self._whole = int(np.flatnonzero(kinds == TOP)[0]), np.isin(kinds, (TAG, PHRASE)) * 1.0
        ids: dict[object, int] = {}  # a chain may have a name twice, and then stands for two brackets
        self._brackets = ragged(
            [
                ids.setdefault((own.kind, name, own.names[:i].count(name)), len(ids))
                for i, name in enumerate(own.brackets())
            ]
            for own in grammar.labels
        )

    def _refined(self, chart: Chart, allowed: BoolArray | None = None, room: int = ROOM) -> Fine:
        return refine(
            self.grammar.rules, chart, np.ones(len(chart.production), np.bool_) if allowed is None else allowed, room
        )

    def log_probability(self, chart: Chart, tree: BoolArray | None = None) -> float:
        """Of one tree of a chart, or of all."""
        room = ROOM
        while not len((fine := self._refined(chart, tree, room)).origin):
            room *= 2
        return float(inside_outside(fine.forest, fine.log_weights).likelihoods[0])

    def by_states(self, chart: Chart) -> Array | None:
        """Each edge's posterior under the hidden states, if they have a say."""
        if not self.grammar.latent or self._settings.objective != "mcp":
            return None
        rules = np.where(chart.production < 0, np.int32(-1), self.grammar.plain.rule[chart.production])
        return sums(chart.forest._replace(parameter=rules), chart.log_factor, self.grammar.latent, np.zeros(0))

    def _render(self, chart: Chart, tree: BoolArray, sentence: Sentence) -> str:
        """Without ROOT. Children come before their parents in the chart."""
        forest, edges, done = chart.forest, np.flatnonzero(tree), {-1: ""}
        for node, left, right in zip(
            *(own[edges].tolist() for own in (owners(forest.first_edge), forest.left, forest.right)), strict=True
        ):
            label = self.grammar.labels[chart.label[node]]
            names, text = () if label.kind == TOP else label.brackets(), f"{done[left]} {done[right]}".rstrip(" ")
            if label.kind == TAG:
                word, tag = (own[chart.start[node]] for own in sentence)
                names, text = (tag,) if tag else names, word or ""
            done[node] = "".join(f"({name} " for name in names) + text + ")" * len(names)
        return done[len(chart.label) - 1]

    def _best(self, sentence: Sentence, readings: coarse.Readings, inside: Array, goal: tuple[int, int, int]) -> str:
        threshold, room = self._settings.threshold, ROOM
        while True:
            chart = coarse.chart_of(self.grammar.pcfg, readings, inside, goal, threshold)
            if len((fine := self._refined(chart, room=room)).origin):
                break
            threshold, room = max(4 * threshold, 1e-6), room * (2 if threshold > 1 else 1)
        tree = objectives.choose(
            self._settings.objective,
            chart,
            fine,
            self._brackets,
            lambda own: self.log_probability(chart, own),
            self.by_states(chart),
        )
        return self._render(chart, tree, sentence)

    def coarse_pass(self, sentence: Sentence) -> tuple[coarse.Readings, Array, tuple[int, int, int] | None]:
        """The last of the three is the goal of a whole parse, if there is one."""
        readings = coarse.readings_of(self.grammar.pcfg, list(map(self.grammar.readings, *sentence)))  # type: ignore[arg-type]
        inside = coarse.inside_scores(self.grammar.pcfg, readings)
        return readings, inside, (0, len(sentence.words), self._root) if inside[-1, self._root] > 0 else None

    def parse(self, sentence: Sentence) -> Parse:
        cut = pieces(sentence.words, LONGEST)
        fallback, parts = None if len(cut) == 1 else TOO_LONG if cut else BLANK, []
        for start, end in itertools.pairwise(itertools.accumulate(map(len, cut), initial=0)):
            piece = Sentence(sentence.words[start:end], sentence.tags[start:end])
            readings, inside, goal = self.coarse_pass(piece)
            fallback = fallback or (None if goal else NO_PARSE)
            goals = [goal] if goal else coarse.fewest_pieces(self.grammar.pcfg, inside, end - start, self._whole)
            parts += [self._best(piece, readings, inside, own) for own in goals]
        return Parse("(" + " ".join(["ROOT", *parts]) + ")", fallback)

    def written(
        self, sentences: Sequence[Sentence | str], tokenizer: TokenizerName, language: str | None
    ) -> tuple[bytes, Counter[str | None]]:
        """A line for each, and how many fell back for each reason or for none."""
        found = [
            self.parse(from_text(own, self.grammar, tokenizer, language) if isinstance(own, str) else own)
            for own in sentences
        ]
        return "".join(own.tree + "\n" for own in found).encode(), Counter(own.fallback for own in found)


class Parser:
    """A grammar, ready to parse. Threads may share one."""

    def __init__(self, grammar: Grammar) -> None:
        self._grammar = grammar

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Parser":
        """Open a local folder that `foldwise grammar` wrote."""
        if (folder := local_path(os.fspath(path))) is None:
            raise InputError(f"{path} is not on this machine. Copy the grammar here.")
        return cls(open_grammar(folder, os.fspath(path)))

    def parse(
        self,
        lines: Iterable[str],
        *,
        tagged: bool = False,
        objective: Objective = "mcp",
        tokenizer: TokenizerName = "moses",
        lang: str | None = None,
        threads: int | None = None,
    ) -> list[str]:
        """One bracketed tree per line, in order. A `tagged` line has the form `word/TAG word/TAG`."""
        if isinstance(lines, str):
            raise TypeError("give a list of sentences, not a single string")
        TokenizerSettings.of({"tokenizer": tokenizer, "lang": lang})
        search = Search(self._grammar, ParseSettings.of({"objective": objective}))
        sentences = (
            from_tagged(Entry("the input", number, line)) if tagged else from_text(line, self._grammar, tokenizer, lang)
            for number, line in enumerate(lines, 1)
        )
        return [found.tree for found in in_threads(search.parse, sentences, threads)]
