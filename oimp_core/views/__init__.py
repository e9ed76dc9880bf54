"""What is read from a campaign's store: its state, its status, its steps in words, and its tables."""
