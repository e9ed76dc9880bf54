"""What a record means: from values and rows to events.

A layout of JSON is a module and a line in `claims.py`. A layout of a table is a word or a row in `headers.py`.
"""
