"""Where bytes are kept: a disk, a file system that Hadoop reaches, or an object store.

`base.py` has the six operations that each kind implements, and `kinds.py` chooses the kind for a URI. On those rest
`leases.py`, which lets one run write at a time, and `publishing.py`, which replaces a folder without renaming it.
"""
