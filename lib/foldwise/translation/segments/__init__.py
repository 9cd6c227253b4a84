"""The one way from a text to its translation, which `translate`, `Translator` and Spark all take.

Start with `engine.py`. It looks in the memory, has `sentence.py` set the markup aside and `rules.py` say what must
stay together, searches, has `rendering.py` put the markup back, and checks the result. `stages.py` runs it on Spark.
"""
