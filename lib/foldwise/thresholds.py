"""The thresholds by which training fits its defaults to a corpus, in the order in which it meets them.

Each has its reason, and each group says which corpora its values were chosen on. For most there is no record of that.
The defaults as a whole are measured on the eight language pairs of docs/performance.md. That shows that they work
there together, but not that any one value is the best, nor that those corpora had no part in choosing it.

docs/training.md and the help of some flags quote these numbers: change them together. Numbers that belong to one
algorithm, or that a stored model relies on when it translates, stand beside their code.
"""

# ---- Duplicate pairs (corpus/stages.py). Chosen on: no record.
# Copies vouch for each other across the folds of cross-validation, and spoil estimates from what was seen once.

# Source tokens from which a repeated pair counts as a copy. A shorter pair, such as a button's label, recurs because
# it is the usual translation. A sentence recurs by being copied.
SHORTEST_COPY = 6
# Copies are dropped if they are at least this share of the pairs,
MANY_COPIES = 0.1
# and at least this many.
FEWEST_COPIES = 200

# ---- Joining characters into units (training/wording.py). Chosen on: no record.

# The share of a side's tokens that must be characters of a script without spaces. One character is seldom a word.
UNSPACED_SHARE = 0.3
# The most tokens that the units are learnt from, which bounds what the driver holds.
UNIT_SAMPLE = 1_000_000
# The number of units, per square root of the number of those tokens. More text supports more units.
UNITS_PER_ROOT = 3

# ---- BPE subwords (training/wording.py, words/subwords.py). Chosen on: no record.

# Source tokens for subwords, and joinable characters for units. In less text, both are too rare to learn from.
FEWEST_TOKENS_TO_SEGMENT = 20_000
# From this share of unknown source words up, subwords translate better than words.
MANY_UNKNOWN = 0.08
# The size of the BPE vocabulary, per square root of the number of tokens that are cut. More text supports more.
SUBWORDS_PER_ROOT = 7.5
# A side's alphabet is its commonest characters, up to this share of its text, so that stray foreign words do not count.
ALPHABET_COVERAGE = 0.99
# Both sides are cut if this share of the smaller alphabet is in the other too: names can then be copied by subwords.
SHARED_ALPHABET = 0.5

# ---- Splitting compounds (training/wording.py, words/compounds.py).
# Chosen on: no record of their own. They date from when the manual said that features and defaults were chosen on the
# Europarl dev set and on unused training sentences.

# The share of long, rare source words that split, from which a language is taken to form compounds.
COMPOUNDING = 0.3
# The characters from which a word counts as long for that share.
LONG_WORD = 10
# The share is taken of at least this many words, so that a handful in a tiny corpus decides nothing.
FEWEST_LONG_WORDS = 100

# ---- Word alignment (align/settings.py, align/stages.py). Chosen on: no record.

# The words, of both sides together, in the sample on which Model 2's diagonal prior is tried.
DIAGONAL_SAMPLE = 200_000
# The log-likelihood per word that the prior must add for the HMM to start from Model 2, and not from Model 1. Where
# word order differs much, as between Japanese and English, the prior loses the far links for good.
LEAST_DIAGONAL_GAIN = 0.05
# The words that each alignment model is shown, in all its iterations. A pass over little text is cheap, and teaches
# little, so a small corpus gets more iterations,
ALIGNER_TRAINING_WORDS = 9_000_000
# within these bounds.
FEWEST_ALIGN_ITERATIONS = 3
MOST_ALIGN_ITERATIONS = 6

# ---- Holding out pairs to tune on (tune/holdout.py, training/weights.py). Chosen on: no record.

# One pair in so many is held out, so that the trial model is much like the final one,
HOLD_OUT_ONE_IN = 10
# up to the size of a usual dev set.
MOST_HELD_OUT = 1000
# If they are at most this share of the corpus, only the memory gets them back. The table and the language models would
# take as long again to learn. Leaving out 1.1% of the English-German memory cost no BLEU on its dev set.
DISPENSABLE_SHARE = 0.02
# By default, weights are not fitted to fewer pairs.
FEWEST_HELD_OUT = 100
# The fewest words of a held-out source. A lower limit on the target too would favour wordy translations.
SHORTEST_HELD_OUT = 3
# The most words on either side of a held-out pair. No reason is on record.
LONGEST_HELD_OUT = 80
# The factor by which a held-out pair's ratio of lengths may differ from the corpus's. No reason is on record.
HELD_OUT_RATIO_FACTOR = 3.0

# ---- Misaligned dev pairs (tune/lists.py). Chosen on: the English-Zulu dev set, of which a tenth is misaligned.

# A pair is not tuned on if one side is this many times as long as the other calls for,
DEV_RATIO_FACTOR = 2.0
# after so many characters were added to the shorter. Short strings differ more.
DEV_LENGTH_SLACK = 15

# ---- The feature functions' models (features/). Chosen on: no record.

# Target words that the network is shown, in all its epochs. This bounds its time at any size of corpus.
FEATURE_TRAINING_WORDS = 6_000_000
# Target words. With fewer, a larger network or more epochs cost much and gain little.
SMALL_NETWORK_WORDS = 600_000
# A text that is LARGE_TEXT trains the network in so many shards, and with half the hidden units. On Europarl's dev set
# that cost 0.04 BLEU. Shards cost 0.4 on Multi30k's, so a smaller text has one. Eight were far worse than four.
NETWORK_SHARDS = 4
# Target words that the model of jumps is shown, in all its epochs.
JUMP_TRAINING_WORDS = 2_500_000
# The most target words that the model of letters learns from. No reason is on record.
LETTERS_TRAINING_WORDS = 700_000
# Target words: twice that sample. A larger corpus does without the model. Its gains were measured on two small
# corpora, Cherokee-English and Guarani-Spanish.
LETTERS_LARGEST_CORPUS = 1_400_000
# The most target words that traces are learnt from, which bounds their time. Words that must never be lost are common.
TRACE_TRAINING_WORDS = 500_000

# ---- Pruning the phrase table (phrases/). Chosen on: no record, except as noted.

# A pair is kept if EM expects it this often. This too dates from when defaults were chosen on Europarl.
# There and on Multi30k it left a twelfth or less of the pairs, and BLEU was no lower.
LEAST_EXPECTED = 0.2
# Other pairs are kept by kind until the table has this many. A corpus that fills it is large enough for EM to judge.
LARGE_TABLE = 950_000
# But no kind is kept whose pairs are expected less often than this, in as much new text as the corpus has.
LEAST_NEED = 0.01

# ---- Large corpora, and the beam (training/steps.py, training/description.py). Chosen on: no record.

# Target words from which a packed model's language models are pruned harder, for its size, and its beam is narrower.
LARGE_TEXT = 1_500_000
# The pop limit, for each word of the distortion limit: more word orders need a wider beam.
POP_LIMIT_PER_WORD = 12
# A large text needs less. On Europarl's dev set, twice as much gained 0.03 to 0.06 BLEU.
POP_LIMIT_PER_WORD_IN_LARGE_TEXT = 5
# The translations that are tried for each source phrase. Moses's 20 take a sixth more time, and gained no BLEU on the
# dev sets of Europarl and English-Zulu.
TABLE_LIMIT = 12
# Dev pairs from which tuning may lower the pop limit. Fewer cannot show that nothing is lost.
FEWEST_FOR_BEAM = 300

# ---- Increments (increments/). Chosen on: nothing; larger shares have not been measured.

# The pairs that may be added, as a share of those of the last full training. The network never sees them.
LARGEST_INCREMENT = 0.2
# Noise is judged among the new records and a sample of the learnt ones. That has at least so many,
FEWEST_FOR_COMPANY = 10_000
# and so many for each new one, since the judge takes most of what it sees to be sound.
LEARNT_PER_UNKNOWN = 4
# Added pairs are learnt from again every night until there are so many. A few alone are aligned and weighed badly.
MOST_RECENT_PAIRS = 20_000
# Phrase pairs that a full table may gain for each sentence pair that is added, unless EM itself wants more.
ROOM_PER_ADDED_PAIR = 30

# ---- The distortion limit (training/choices.py). Chosen on: no record.

# The limit unless the links call for more. It is Moses's default.
USUAL_DISTORTION_LIMIT = 6
# The limit is raised if this share of the jumps between linked words is longer. Below it, most such jumps are wrong
# links.
MANY_JUMPS = 0.07
# A limit that is raised rules out no more than this share of the jumps,
FEW_JUMPS = 0.003
# unless it would pass this. The beam, and so the time to decode, grows with the limit.
HIGHEST_DISTORTION_LIMIT = 16
# Tuning tries this limit, with the same beam, if the links call for less. Chosen on: the dev sets of the English-German
# catalogs, where 12 gained no more, and of Multi30k, Cherokee-English and Guarani-Spanish, of which it helps the first.
WIDER_DISTORTION_LIMIT = 10
