"""The feature functions that training learns. Their order is that of the weights."""

from foldwise.translation.features import jumps, letters, neural

FEATURE_FUNCTIONS = [
    neural.FEATURE,
    jumps.FEATURE,
    letters.FEATURE,
]
