"""Exchanging models with Moses.

Start with `importing.py` or `exporting.py`. `ini.py` and `tables.py` are Moses's file formats.
"""
