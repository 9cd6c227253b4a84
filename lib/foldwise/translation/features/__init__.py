"""Feature functions with a model of their own, which see the whole source sentence and not one phrase pair alone.

`function.py` says what a feature function is, and `registry.py` lists them. `letters.py` is the shortest example.
`neural.py` predicts each target word, and `jumps.py` the order in which source words are translated. Both know a target
word by its source position, which `anchors.py` defines. `stages.py` trains them all on Spark.
"""
