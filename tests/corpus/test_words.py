import pyarrow as pa

from foldwise.corpus.words import compressed, count_words, expanded, merge_counts, tokens_of


def test_the_counts_of_a_large_vocabulary_travel_in_less_than_twice_the_size_of_its_text():
    words = [f"word{number}" for number in range(150_000)]
    lines = pa.chunked_array([[f"the {word}" for word in words]], pa.large_string())
    sent = compressed(merge_counts([count_words(tokens_of(lines), "source")] * 2))
    assert len(sent) < 2 * len("".join(words))
    counts = expanded(sent).to_pydict()
    assert dict(zip(counts["word"], counts["source"])) == dict.fromkeys(words, 2) | {"the": 300_000}
