"""The standard Moses recipe, run with an existing build.

The build is a Moses folder with `scripts/` and `bin/`. fast_align and atools are looked for in `bin/`, then on PATH.
"""

import gzip
import re
import shutil
from pathlib import Path

from tests.benchmarks.measure import measure

INI = """[input-factors]
0
[mapping]
0 T 0
[distortion-limit]
6
[feature]
UnknownWordPenalty
WordPenalty
PhrasePenalty
{table} name=TranslationModel0 num-features=4 table-limit=20 input-factor=0 output-factor=0
LexicalReordering name=LexicalReordering0 num-features=6 type=wbe-msd-bidirectional-fe-allff \
input-factor=0 output-factor=0 {reordering}
Distortion
KENLM name=LM0 factor=0 path={lm} order=5
[weight]
UnknownWordPenalty0= 1
WordPenalty0= -1
PhrasePenalty0= 0.2
TranslationModel0= 0.2 0.2 0.2 0.2
LexicalReordering0= 0.3 0.3 0.3 0.3 0.3 0.3
Distortion0= 0.3
LM0= 0.5
"""


class Moses:
    def __init__(self, build, work, cores):
        self.build, self.work, self.cores = Path(build).resolve(), Path(work).resolve(), cores
        self.work.mkdir(parents=True, exist_ok=True)

    def _run(self, program, *arguments, stdin=None, save=None):
        own = [path for path in (self.build / "bin" / program, self.build / "scripts" / program) if path.exists()]
        result = measure([own[0] if own else program, *arguments], self.work / "moses.log", stdin, self.work)
        if save:
            (self.work / save).write_text(result.output)
        return result

    def train(self, source_lines, target_lines):
        """Seconds per stage, from text to an untuned model in text form."""
        work = self.work
        shutil.rmtree(work / "model", ignore_errors=True)
        (work / "model").mkdir()
        (work / "corpus.f").write_text("".join(line + "\n" for line in source_lines))
        (work / "corpus.e").write_text("".join(line + "\n" for line in target_lines))
        (work / "both").write_text("".join(f"{f} ||| {e}\n" for f, e in zip(source_lines, target_lines)))
        align = [
            self._run("fast_align", "-i", "both", "-d", "-o", "-v", save="forward"),
            self._run("fast_align", "-i", "both", "-d", "-o", "-v", "-r", save="reverse"),
            self._run("atools", "-i", "forward", "-j", "reverse", "-c", "grow-diag-final-and", save="model/aligned.g"),
        ]
        lm = self._run("lmplz", "-o", 5, "-S", "2G", "--text", "corpus.e", "--arpa", "lm.arpa")
        tables = self._run(
            "training/train-model.perl",
            *f"-root-dir {work} -corpus {work}/corpus -f f -e e -alignment g -first-step 4 -last-step 7".split(),
            *f"-reordering msd-bidirectional-fe -max-phrase-length 7 -cores {self.cores} -parallel".split(),
        )
        return {"align": sum(step.seconds for step in align), "language model": lm.seconds, "tables": tables.seconds}

    def binarise(self):
        """Keep each phrase's 40 most probable translations, and write `text.ini` and `binary.ini` for them."""
        model, kept, group = self.work / "model", [], []

        def flush():
            group.sort(key=lambda pair: -float(pair[0][2].split()[2]))
            kept.extend(group[:40])
            group.clear()

        with (
            gzip.open(model / "phrase-table.gz", "rt") as table,
            gzip.open(model / "reordering-table.wbe-msd-bidirectional-fe.gz", "rt") as reordering,
        ):
            for line, orientation in zip(table, reordering, strict=True):
                fields = line.split(" ||| ")
                if group and group[0][0][0] != fields[0]:
                    flush()
                group.append((fields[:5], orientation))
            flush()
        with (
            open(self.work / "table", "w") as table,
            open(self.work / "reordering", "w") as reordering,
            gzip.open(self.work / "joined.gz", "wt", compresslevel=1) as joined,
        ):
            for fields, orientation in kept:
                table.write(" ||| ".join(fields) + "\n")
                reordering.write(orientation)
                joined.write(" ||| ".join(fields) + f" ||| ||| {{{{LexRO {orientation.split(' ||| ')[2].strip()}}}}}\n")
        self._run("build_binary", "lm.arpa", "lm.bin")
        self._run(
            "CreateProbingPT",
            *["--input-pt", "joined.gz", "--output-dir", "probing", "--num-scores", 4, "--num-lex-scores", 6],
            "--log-prob",
        )
        text = INI.format(table="PhraseDictionaryMemory path=table", reordering="path=reordering", lm="lm.arpa")
        (self.work / "text.ini").write_text(text)
        binary = INI.format(table="ProbingPT path=probing", reordering="property-index=0", lm="lm.bin")
        (self.work / "binary.ini").write_text(binary)

    def decode(self, ini, source, pop_limit):
        """The measurement of a whole moses2 process, and the mean model score of its translations."""
        flags = f"-search-algorithm 1 -cube-pruning-pop-limit {pop_limit} -threads {self.cores} -output-hypo-score 1"
        result = self._run("moses2", "-f", ini, *flags.split(), stdin=source)
        rows = [re.fullmatch(r"(\S+) ?(.*?) *", line).groups() for line in result.output.splitlines()]
        mean = sum(float(score) for score, _ in rows) / len(rows)
        return result._replace(output="".join(text + "\n" for _, text in rows)), mean
