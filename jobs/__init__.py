"""One file per job: its flags, the order of its stages, and what it writes."""
