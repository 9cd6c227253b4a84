"""Feature weights."""
