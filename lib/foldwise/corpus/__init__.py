"""From the user's files to blocks of word ids, on Spark.

Start with `stages.prepare`. It reads records (`reading.py`, `intake.py`), tokenises them and drops the unusable ones
(`cleaning.py`), and numbers their words (`words.py`). The result is the `Bitext` of `bitext.py`.
"""
