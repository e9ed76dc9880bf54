"""Compression, archives and encodings: from bytes to plain files."""
