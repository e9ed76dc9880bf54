"""Local files and object stores, for `files.py`."""
