"""The sources that need no service's client: a folder, standard input, and the messages and frames of streams."""
