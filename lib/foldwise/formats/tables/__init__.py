"""Tables. A corpus is two of their columns, and translating one column fills another, as `cells.py` describes."""
