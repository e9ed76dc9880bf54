"""`campaign.toml`: its settings, its sources and sinks, and its text."""
