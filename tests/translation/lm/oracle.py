"""The ARPA back-off rule, on dictionaries."""


def arpa_entries(text):
    entries, order = {}, 0
    for line in text.split("\n"):
        fields = [field for field in line.replace("\t", " ").split(" ") if field]
        if line.endswith("-grams:"):
            order += 1
        elif order and len(fields) > order:
            entries[tuple(fields[1 : order + 1])] = (
                float(fields[0]),
                float(fields[-1]) if len(fields) > order + 1 else 0.0,
            )
    entries.setdefault(("<unk>",), (-100.0, 0.0))
    return entries


def arpa_score(entries, words):
    """A sentence's logarithm to base 10."""

    def score(gram):
        return entries[gram][0] if gram in entries else entries.get(gram[:-1], (0, 0))[1] + score(gram[1:])

    padded = ("<s>", *(word if (word,) in entries else "<unk>" for word in [*words, "</s>"]))
    return sum(score(padded[max(i - 8, 0) : i + 1]) for i in range(1, len(padded)))
