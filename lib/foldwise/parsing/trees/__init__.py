"""Trees as flat arrays.

`treebank.py` reads them, `binary.py` binarises them, and `brackets.py` scores them.
"""
