"""Models that score a translation by the whole source sentence, where a phrase pair sees only its own words.

`network.py` predicts each target word, and `jumps.py` the order in which source words are translated. Both know a
target word by its source position, which `anchors.py` defines. `letters.py` says which target words to expect
anywhere. `stages.py` trains all three.
"""
