"""Decision lists, bootstrapped from a few seeds and many unlabelled examples (Haffari 2009, chapter 3)."""
