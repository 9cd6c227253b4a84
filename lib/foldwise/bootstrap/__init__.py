"""Learning from a model's own output (Haffari 2009)."""
