"""What people have already translated: a memory of whole segments, a glossary of terms, and a dictionary.

Start with `index.py`, which finds exact and fuzzy matches. `building.py` makes its arrays, here or through
`stages.py` on Spark. `aids.py` reads the further files that a user gives when translating.
"""
