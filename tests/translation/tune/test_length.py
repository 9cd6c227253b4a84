import dataclasses

from foldwise.translation.model.folder import open_model
from foldwise.translation.tune.length import with_length
from tests.samples import natural_pairs


def test_only_output_that_is_too_long_gets_a_higher_penalty(natural_model):
    model, pairs = open_model(natural_model), natural_pairs()[:300]
    halved = [(source, " ".join(target.split()[::2])) for source, target in pairs]
    bare = dataclasses.replace(model, memory=None)
    assert with_length(bare, pairs, 1.0) == with_length(model, halved, 1.0) == model.weights
    assert with_length(bare, halved, 1.0)["WordPenalty0"] > model.weights["WordPenalty0"]
