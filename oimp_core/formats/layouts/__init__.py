"""What a record means: from values and rows to events. `registry.py` lists the layouts."""
