"""Parsing in this process, without Spark or Java."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Ragged, owners, ragged
from foldwise.arrays.threads import in_threads
from foldwise.em.forests import inside_outside
from foldwise.parsing import coarse, objectives
from foldwise.parsing.coarse import Chart, Goal
from foldwise.parsing.fine import Fine, refine
from foldwise.parsing.grammar import Grammar, open_grammar
from foldwise.parsing.latent.sums import sums
from foldwise.parsing.sentences import TaggedSentence, from_tagged, from_text
from foldwise.parsing.settings import Objective, ParseSettings
from foldwise.parsing.trees.binary import PHRASE, TAG, TOP, Label
from foldwise.parsing.trees.treebank import TreebankEntry
from foldwise.storage.copies import local_copy
from foldwise.text.chunks import cut_at_pauses
from foldwise.text.settings import TokenizerName, TokenizerSettings

LONGEST = 120  # words; time grows with the cube of the length, so a longer sentence is parsed in parts
ROOM = 6_000_000  # edges of the fine pass; a chart that needs more is pruned harder

# The reasons for a fallback.
NO_PARSE = "no parse"
TOO_LONG = "too long"
BLANK = "blank"


class Parse(NamedTuple):
    tree: str
    fallback: str | None  # why no whole parse could be given


def _numbered_brackets(labels: Sequence[Label]) -> Ragged:
    """Number the brackets that each label stands for. A chain may have a name twice, and then stands for two."""
    ids: dict[object, int] = {}
    rows = []
    for label in labels:
        row = []
        for depth, name in enumerate(label.brackets()):
            repeats = label.names[:depth].count(name)
            row.append(ids.setdefault((label.kind, name, repeats), len(ids)))
        rows.append(row)
    return ragged(rows)


class Search:
    """Coarse-to-fine parsing. It keeps no state between sentences, so threads may share it."""

    def __init__(self, grammar: Grammar, settings: ParseSettings) -> None:
        self.grammar = grammar
        self._settings = settings
        kinds = np.array([label.kind for label in grammar.labels])
        self._root = int(np.flatnonzero(kinds == TOP)[0])
        self._stands_alone = np.isin(kinds, (TAG, PHRASE)).astype(np.float64)
        self._brackets = _numbered_brackets(grammar.labels)

    def _refined(self, chart: Chart, allowed: BoolArray | None = None, room: int = ROOM) -> Fine:
        if allowed is None:
            allowed = np.ones(len(chart.production), np.bool_)
        return refine(self.grammar.rules, chart, allowed, room)

    def log_probability(self, chart: Chart, tree: BoolArray | None = None) -> float:
        """Return the log-probability of one tree of a chart, or of all together."""
        room = ROOM
        fine = self._refined(chart, tree, room)
        while not len(fine.origin):
            room *= 2
            fine = self._refined(chart, tree, room)
        return float(inside_outside(fine.forest, fine.log_weights).likelihoods[0])

    def by_states(self, chart: Chart) -> Array | None:
        """Return each edge's posterior under the hidden states, if the grammar has them and the objective uses them."""
        if not self.grammar.latent or self._settings.objective != "mcp":
            return None
        rules = np.where(chart.production < 0, np.int32(-1), self.grammar.plain.rule[chart.production])
        return sums(chart.forest._replace(parameter=rules), chart.log_factor, self.grammar.latent, np.zeros(0))

    def _render(self, chart: Chart, tree: BoolArray, sentence: TaggedSentence) -> str:
        """Write a tree in brackets, without ROOT. Children come before their parents in the chart."""
        edges = np.flatnonzero(tree)
        nodes = owners(chart.forest.first_edge)[edges].tolist()
        lefts = chart.forest.left[edges].tolist()
        rights = chart.forest.right[edges].tolist()
        rendered = {-1: ""}
        for node, left, right in zip(nodes, lefts, rights, strict=True):
            label = self.grammar.labels[chart.label[node]]
            names = () if label.kind == TOP else label.brackets()
            text = f"{rendered[left]} {rendered[right]}".rstrip(" ")
            if label.kind == TAG:
                text = sentence.words[chart.start[node]] or ""
                given_tag = sentence.tags[chart.start[node]]
                if given_tag:
                    names = (given_tag,)
            rendered[node] = "".join(f"({name} " for name in names) + text + ")" * len(names)
        return rendered[len(chart.label) - 1]

    def _best(self, sentence: TaggedSentence, readings: coarse.Readings, inside: Array, goal: Goal) -> str:
        """Return the best tree under a goal. The chart is pruned ever harder until the fine pass has room."""
        threshold = self._settings.threshold
        room = ROOM
        while True:
            chart = coarse.chart_of(self.grammar.pcfg, readings, inside, goal, threshold)
            fine = self._refined(chart, room=room)
            if len(fine.origin):
                break
            if threshold > 1:  # nothing is left to prune
                room *= 2
            threshold = max(4 * threshold, 1e-6)
        tree = objectives.choose(
            self._settings.objective,
            chart,
            fine,
            self._brackets,
            lambda candidate: self.log_probability(chart, candidate),
            self.by_states(chart),
        )
        return self._render(chart, tree, sentence)

    def coarse_pass(self, sentence: TaggedSentence) -> tuple[coarse.Readings, Array, Goal | None]:
        """Return the words' readings, the inside scores, and the goal of a whole parse if there is one."""
        by_word = list(map(self.grammar.readings, sentence.words, sentence.tags))
        readings = coarse.readings_of(self.grammar.pcfg, by_word)  # type: ignore[arg-type]
        inside = coarse.inside_scores(self.grammar.pcfg, readings)
        goal = (0, len(sentence.words), self._root) if inside[-1, self._root] > 0 else None
        return readings, inside, goal

    def parse(self, sentence: TaggedSentence) -> Parse:
        clauses = cut_at_pauses(sentence.words, LONGEST)
        fallback = None
        if not clauses:
            fallback = BLANK
        elif len(clauses) > 1:
            fallback = TOO_LONG
        subtrees = []
        bounds = itertools.accumulate(map(len, clauses), initial=0)
        for start, end in itertools.pairwise(bounds):
            clause = TaggedSentence(sentence.words[start:end], sentence.tags[start:end])
            readings, inside, whole_parse = self.coarse_pass(clause)
            if whole_parse:
                goals = [whole_parse]
            else:
                fallback = fallback or NO_PARSE
                goals = coarse.fewest_goals(self.grammar.pcfg, inside, end - start, self._stands_alone)
            subtrees += [self._best(clause, readings, inside, goal) for goal in goals]
        return Parse("(" + " ".join(["ROOT", *subtrees]) + ")", fallback)

    def written(
        self, sentences: Sequence[TaggedSentence | str], tokenizer: TokenizerName, language: str | None
    ) -> tuple[bytes, Counter[str | None]]:
        """Return a line for each sentence, and how many fell back for each reason or for none."""
        parses = []
        for sentence in sentences:
            if isinstance(sentence, str):
                sentence = from_text(sentence, self.grammar, tokenizer, language)
            parses.append(self.parse(sentence))
        lines = "".join(parse.tree + "\n" for parse in parses)
        return lines.encode(), Counter(parse.fallback for parse in parses)


class Parser:
    """A grammar, ready to parse. Threads may share one."""

    def __init__(self, grammar: Grammar) -> None:
        self._grammar = grammar

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Parser":
        """Open a folder that `foldwise grammar` wrote: a local one, or one on an object store."""
        with local_copy(os.fspath(path)) as folder:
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

        def read(number: int, line: str) -> TaggedSentence:
            if tagged:
                return from_tagged(TreebankEntry("the input", number, line))
            return from_text(line, self._grammar, tokenizer, lang)

        sentences = (read(number, line) for number, line in enumerate(lines, 1))
        return [parse.tree for parse in in_threads(search.parse, sentences, threads)]
