"""What the formats share. A reader yields the `Record` of `records.py`, and an editor the chunks of `chunks.py`."""
