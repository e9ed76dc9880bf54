"""Choosing the roster."""
