"""The feature functions that training learns. Their order is that of the weights."""

from foldwise.translation.features import fidelity, jumps, length, letters, neural

FEATURE_FUNCTIONS = [
    neural.FEATURE,
    jumps.FEATURE,
    letters.FEATURE,
    fidelity.FEATURE,
    length.FEATURE,
]
