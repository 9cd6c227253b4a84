"""Run an aligner from PyPI in both directions, and merge them as Foldwise does: PEER SOURCE TARGET OUTPUT."""

import sys
from pathlib import Path

from foldwise.corpus.links import format_links
from foldwise.translation.align.symmetrise import symmetrise
from tests.samples import pack_links, read_lines, write_lines


def with_eflomal(source, target, output):
    import eflomal

    paths = [f"{output}.forward", f"{output}.reverse"]
    with open(source) as one, open(target) as other:
        eflomal.Aligner().align(one, other, links_filename_fwd=paths[0], links_filename_rev=paths[1])
    return [
        [{tuple(map(int, link.split("-"))) for link in line.split()} for line in read_lines(path)] for path in paths
    ]


def with_thot(source, target, _):
    from thot.alignment import FastAlignModel

    def direction(given, generated):
        model = FastAlignModel()
        for pair in zip(given, generated):
            model.add_sentence_pair(*pair)
        model.start_training()
        for _ in range(4):
            model.train()
        model.end_training()
        return [matrix.to_numpy().nonzero() for _, matrix in model.get_best_alignments(given, generated)]

    sides = [[line.split() for line in read_lines(path)] for path in (source, target)]
    return [set(zip(i, j)) for i, j in direction(*sides)], [set(zip(i, j)) for j, i in direction(*sides[::-1])]


if __name__ == "__main__":
    directions = {"eflomal": with_eflomal, "thot": with_thot}[sys.argv[1]](*sys.argv[2:])
    merged = symmetrise(*map(pack_links, directions), "grow-diag-final-and")
    write_lines(Path(sys.argv[4]), format_links(merged).to_pylist())
