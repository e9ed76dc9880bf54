"""The live job: the streaming graph between real sources and sinks."""
