"""Only a name that the graphs of running jobs hold."""
