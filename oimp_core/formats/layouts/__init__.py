"""What a record means: from values and rows to events.

To add a JSON layout, write a module and list it in `claims.py`. To add a table layout, extend `headers.py`.
"""
