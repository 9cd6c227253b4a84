"""Alignment error rate (Och and Ney 2003) against gold links: `i-j` sure, `i?j` possible."""


def alignment_error(found_lines, gold_lines):
    hits = total = 0
    for found_line, gold_line in zip(found_lines, gold_lines, strict=True):
        found = set(found_line.split())
        sure = {link for link in gold_line.split() if "-" in link}
        possible = {link.replace("?", "-") for link in gold_line.split()}
        hits += len(found & sure) + len(found & possible)
        total += len(found) + len(sure)
    return 1 - hits / total
