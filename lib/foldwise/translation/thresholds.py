"""The thresholds by which training fits its defaults to a corpus."""

FEATURE_TRAINING_WORDS = 6_000_000  # target words that the network is shown, in all its epochs
SMALL_NETWORK_WORDS = 600_000  # target words. With fewer, a larger network or more epochs cost much and gain little.
LETTERS_TRAINING_WORDS = 700_000  # target words
LETTERS_LARGEST_CORPUS = 1_400_000  # target words. A larger corpus does without that model.
LARGE_TEXT = 1_500_000  # target words
# The pop limit, for each word of the distortion limit: more orders need a wider search. A large text needs less.
POP_LIMIT_PER_WORD = 12
POP_LIMIT_PER_WORD_IN_LARGE_TEXT = 10
# the longest that a trial model's output may be: it has no near matches, which add a little
HELD_OUT_LENGTH_RATIO = 0.99
