"""Treebanks, tree fragments, the estimators of Data-Oriented Parsing, and the parser."""
