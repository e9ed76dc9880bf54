"""A live campaign: its settings, its intake of events, and what makes it survive a crash."""
