"""Learning from a corpus which words must leave a trace in a translation. It needs no list of words, in any language.

1. Every word and every common run of letters is a unit, and gets its signs (`signs.py`).
2. Each word makes demands through its most reliable units. So a rare word inherits from its stem and its affixes.
3. A rare translation, which has too few sentences to be a sign, is known by its word links.
4. Each demand's rate is counted on the word's own sentences.
5. Translations that regularly do without a demand's signs become its substitutes (`substitutes.py`).
6. The traces judge which endings can be exchanged, to translate unknown words (`relatives.py`).
"""

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
    Float32Array,
    Int32Array,
    Int64Array,
    Ragged,
    filtered,
    lengths,
    offsets,
    owners,
    take,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import hash_columns, hash_rows, sum_by
from foldwise.corpus.bitext import Bitext, take_pairs
from foldwise.corpus.links import link_positions
from foldwise.translation.meaning.relatives import learn_rules
from foldwise.translation.meaning.runs import WordRuns, runs_of_sentences, runs_of_words, transposed
from foldwise.translation.meaning.signs import FEWEST_FOR_SIGN, Side, UnitSigns, choose_signs
from foldwise.translation.meaning.substitutes import each_unmet, find_substitutes, unmet_demands
from foldwise.translation.meaning.traces import Demands, Traces

FEWEST_FOR_WORD = 5  # sentences that a word needs to be a unit
FEWEST_FOR_RUN = 12  # the same for a run of letters
FEWEST_WORDS_WITH_RUN = 3
COMMON_WORD = 0.001  # occurrences per sentence, from which a word is left out of the twin runs: see `runs_of_words`
FEWEST_FOR_COMMON = 30
COMMONEST_UNIT = 0.4  # as a share of the sentences. No sign could tell a commoner one's absence.
MOST_SENTENCES = 500  # that are read to choose among a word's units
MOST_UNITS = 63  # of one word that are looked at: each has a bit of an integer
UNIT_PRIOR = 3.0  # how many of a word's own sentences its unit's rate is worth
# A word has picked its best units, so it inherits less than their rates. That matters little for a common unit.
SELECTION_DISCOUNT = 0.25
WELL_ATTESTED = 50  # sentences of a unit, at which the discount is halved
LEAST_RATE = 0.5  # a unit that leaves a trace less often makes no demand
VERY_RELIABLE = 0.75  # a well attested unit with this rate may overlap another of the same word
MOST_DEMANDS = 6  # per word
# Some traces are luck, above all those of articles. So much of the rate at which signs occur anyway is taken off. It is
# more for the source, whose traces the search wants within one phrase pair, where luck does not help.
SOURCE_LUCK = 0.5
TARGET_LUCK = 0.2
LINK_SHARE = 0.4  # of a rare translation's occurrences must be linked to a word, for it to be that word's trace


def _side(sentences: Ragged, described: WordRuns) -> Side:
    """With the runs that are common enough to be a sign. Of runs that the same words have, one stands for all."""
    occurrences = np.bincount(sentences.items, minlength=described.word_count)
    word_of_entry = owners(described.counted.first)
    frequency = np.bincount(described.counted.items, occurrences[word_of_entry], described.run_count)
    word_keys = (hash_columns(np.arange(described.word_count)) >> np.uint64(24)) * (occurrences > 0)
    word_sets = sum_by(described.counted.items, word_keys[word_of_entry], described.run_count)
    words_first = np.argsort(~described.is_word, kind="stable")
    stands_for_all = np.zeros(described.run_count, np.bool_)
    stands_for_all[words_first[np.unique(word_sets[words_first], return_index=True)[1]]] = True
    runs = runs_of_sentences(sentences, described.counted, stands_for_all & (frequency >= FEWEST_FOR_SIGN))
    return Side(runs, transposed(runs, described.run_count))


def _units(sentences: Ragged, side: Side, described: WordRuns) -> BoolArray:
    is_present = np.bincount(sentences.items, minlength=described.word_count) > 0
    words_with_run = np.bincount(
        described.counted.items, is_present[owners(described.counted.first)], described.run_count
    )
    frequency = lengths(side.sentences)
    is_common_run = (frequency >= FEWEST_FOR_RUN) & (words_with_run >= FEWEST_WORDS_WITH_RUN)
    is_common = np.where(described.is_word, frequency >= FEWEST_FOR_WORD, is_common_run)
    return is_common & (frequency <= COMMONEST_UNIT * (len(sentences.first) - 1))


@kernel
def _rates_by_word(word_runs: Ragged, word_sentences: Ragged, unit_signs: UnitSigns, other: Side) -> Float32Array:
    """Per run of each word: how often the word's sentences have a sign of that run, smoothed towards the run's rate."""
    signs = unit_signs.signs
    rates = np.zeros(len(word_runs.items), np.float32)
    units_of_sign = np.zeros(len(signs.first), np.int64)  # a bit for each of the word's entries
    entries = np.empty(MOST_UNITS, np.int64)
    for word in range(len(word_runs.first) - 1):
        sentences = word_sentences.items[word_sentences.first[word] : word_sentences.first[word + 1]]
        if not len(sentences):
            continue
        count = 0
        for entry in range(word_runs.first[word], word_runs.first[word + 1]):
            unit = word_runs.items[entry]
            if unit_signs.rates[unit] >= LEAST_RATE / 2 and count < MOST_UNITS:
                for sign in signs.items[signs.first[unit] : signs.first[unit + 1]]:
                    units_of_sign[sign] |= 1 << count
                entries[count] = entry
                count += 1
        sample = sentences[:: len(sentences) // MOST_SENTENCES + 1]
        for sentence in sample:
            traced = 0
            for run in other.runs.items[other.runs.first[sentence] : other.runs.first[sentence + 1]]:
                traced |= units_of_sign[run]
            for bit in range(count):
                rates[entries[bit]] += traced >> bit & 1
        for entry in entries[:count]:
            unit = word_runs.items[entry]
            units_of_sign[signs.items[signs.first[unit] : signs.first[unit + 1]]] = 0
            fitted = unit_signs.fitted_rates[unit]
            smoothed = (rates[entry] + UNIT_PRIOR * fitted) / (len(sample) + UNIT_PRIOR)
            rates[entry] = smoothed * unit_signs.rates[unit] / fitted
    return rates


@kernel
def _most_reliable(
    first: Int64Array, spans: Int64Array, rates: Float32Array, first_signs: Int32Array, may_overlap: BoolArray
) -> BoolArray:
    """Choose the runs of each word that make demands: the most reliable ones that say different things.

    Two runs do so if they share no letter, or if the later one `may_overlap` and has another first sign.
    """
    is_chosen = np.zeros(len(rates), np.bool_)
    signs_so_far = np.empty(MOST_DEMANDS, np.int32)
    for word in range(len(first) - 1):
        covered = 0
        for count in range(MOST_DEMANDS):
            best = -1
            for entry in range(first[word], first[word + 1]):
                if is_chosen[entry] or rates[entry] < LEAST_RATE or (best >= 0 and rates[entry] <= rates[best]):
                    continue
                says_more = may_overlap[entry] and first_signs[entry] not in signs_so_far[:count]
                if says_more or not covered & spans[entry]:
                    best = entry
            if best < 0:
                break
            is_chosen[best] = True
            covered |= spans[best]
            signs_so_far[count] = first_signs[best]
    return is_chosen


def _numbered_demands(chosen: Ragged, signs: Ragged, partners: Ragged, described: WordRuns) -> Demands:
    """`chosen` has each word's units. Units and signs are numbered anew, without the runs that are neither."""
    units, unit_numbers = np.unique(chosen.items, return_inverse=True)
    signs = take(signs, units)
    sign_runs, sign_numbers = np.unique(signs.items, return_inverse=True)
    sign_of_run = np.full(described.run_count, -1, np.int32)
    sign_of_run[sign_runs] = np.arange(len(sign_runs))
    sign_of_entry = sign_of_run[described.counted.items]
    is_partner = np.bincount(partners.items, minlength=described.word_count) > 0
    is_carried = (sign_of_entry >= 0) & is_partner[owners(described.counted.first)]
    return Demands(
        units=Ragged(chosen.first, unit_numbers.astype(np.int32)),
        rates=np.zeros(len(unit_numbers), np.float32),
        signs=Ragged(signs.first, sign_numbers.astype(np.int32)),
        carried=filtered(Ragged(described.counted.first, sign_of_entry), is_carried),
        substitutes=Ragged(np.zeros(len(unit_numbers) + 1, np.int64), np.zeros(0, np.int32)),
    )


def _with_rare_translations(
    demands: Demands, sentences: Ragged, partners: Ragged, links: tuple[Array, Array]
) -> Demands:
    """A word that is usually linked to an untraced word comes to carry that word's first signs."""
    word_count = len(demands.units.first) - 1
    positions, partner_positions = links
    is_needed = unmet_demands(demands, sentences, partners)[positions] > 0
    linked = sentences.items[positions].astype(np.int64) * word_count + partners.items[partner_positions]
    word_pairs, counts = np.unique(linked[is_needed], return_counts=True)
    words, translations = np.divmod(word_pairs, word_count)
    is_usual = counts >= LINK_SHARE * np.bincount(partners.items, minlength=word_count)[translations]
    units = take(demands.units, words[is_usual])
    first_signs = demands.signs.items[demands.signs.first[units.items]]
    # Each is a word in the upper half of an integer, and a sign in the lower.
    added = np.repeat(translations[is_usual], lengths(units)) << 32 | first_signs
    known = owners(demands.carried.first).astype(np.int64) << 32 | demands.carried.items
    carried = np.unique(np.concatenate([added, known]))
    first = offsets(np.bincount(carried >> 32, minlength=word_count))
    return demands._replace(carried=Ragged(first, carried.astype(np.int32)))


def _learn_demands(
    texts: tuple[Ragged, Ragged], sides: tuple[Side, Side], links: tuple[Array, Array], described: WordRuns, luck: float
) -> Demands:
    """Each tuple has the demanding side first."""
    sentences, partners = texts
    side, other = sides
    unit_signs = choose_signs(_units(sentences, side, described), described.is_word, side, other)
    word_sentences = transposed(sentences, described.word_count)
    run_rates = _rates_by_word(described.runs, word_sentences, unit_signs, other)
    is_very_reliable = (unit_signs.rates >= VERY_RELIABLE) & (lengths(side.sentences) >= WELL_ATTESTED)
    may_overlap = is_very_reliable[described.runs.items] & (run_rates >= VERY_RELIABLE)
    first_signs = np.append(unit_signs.signs.items, np.int32(0))[unit_signs.signs.first[described.runs.items]]
    is_chosen = _most_reliable(described.runs.first, described.spans, run_rates, first_signs, may_overlap)
    chosen = filtered(described.runs, is_chosen)
    demands = _numbered_demands(chosen, unit_signs.signs, partners, described)
    demands = _with_rare_translations(demands, sentences, partners, links)

    occurrences = lengths(word_sentences)[owners(chosen.first)]
    unmet = unmet_demands(demands, sentences, partners)
    _, missed = each_unmet(demands, sentences.items, unmet)
    met = occurrences - np.bincount(missed, minlength=len(occurrences))
    discount = SELECTION_DISCOUNT * WELL_ATTESTED / (WELL_ATTESTED + lengths(side.sentences)[chosen.items])
    inherited = (1 - discount) * unit_signs.rates[chosen.items]
    prior = UNIT_PRIOR * (1 + discount / SELECTION_DISCOUNT) / 2
    rates = (met + prior * inherited) / (occurrences + prior)
    rates -= luck * unit_signs.chance_rates[chosen.items]
    return demands._replace(rates=rates.astype(np.float32), substitutes=find_substitutes(demands, texts, links, unmet))


def learn_traces(pairs: Bitext, words: list[str]) -> Traces:
    pair_keys = hash_columns(hash_rows(pairs.source), hash_rows(pairs.target))
    _, originals = np.unique(pair_keys, return_index=True)  # a copy would vouch for its original
    pairs = take_pairs(pairs, np.sort(originals))
    occurrences = np.bincount(np.append(pairs.source.items, pairs.target.items), minlength=len(words))
    described = runs_of_words(words, is_common=occurrences >= max(COMMON_WORD * len(pairs.line), FEWEST_FOR_COMMON))
    source = _side(pairs.source, described)
    target = _side(pairs.target, described)
    source_links, target_links = link_positions(pairs.links, pairs.source, pairs.target)
    traces = Traces(
        _learn_demands(
            (pairs.source, pairs.target), (source, target), (source_links, target_links), described, SOURCE_LUCK
        ),
        _learn_demands(
            (pairs.target, pairs.source), (target, source), (target_links, source_links), described, TARGET_LUCK
        ),
    )
    return traces._replace(endings=learn_rules(traces, pairs, words))
