"""The `oimp` command. It turns arguments into an action's request, and prints the result."""
