"""Translation scores and their significance."""
