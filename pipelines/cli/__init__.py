"""The `oimp` command. Nothing here imports Beam until a command needs it."""
