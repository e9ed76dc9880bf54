"""From bytes to events. `reader.py` leads them through three layers, and each imports only from those before it.

containers  compression, archives and encodings: bytes to plain files
records     JSON, delimited text, workbooks and Parquet: plain files to values and rows
layouts     what a record means: values and rows to events

The other modules here are what all three share.
"""
