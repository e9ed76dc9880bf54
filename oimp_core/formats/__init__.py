"""Readers: from bytes of any supported format to Arrow tables of events. `reader.read_piece` is the way in."""
