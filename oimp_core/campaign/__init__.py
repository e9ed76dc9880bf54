"""One campaign: its terms, its counters, its rounds and its records."""
