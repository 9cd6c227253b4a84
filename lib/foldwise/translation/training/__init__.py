"""From a prepared corpus to a model folder.

`learn_model` in `pipeline.py` is the algorithm. `steps.py` lists the steps that write the model's files, `runner.py`
runs them, and `weights.py` tunes the result.
"""
