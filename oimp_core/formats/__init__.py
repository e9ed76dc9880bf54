"""From bytes to events. `reader.py` passes the input through three layers; each imports only from earlier ones.

containers  compression, archives and encodings: bytes to plain files
records     JSON, delimited text, workbooks and Parquet: plain files to values and rows
layouts     what a record means: values and rows to events

The other modules here are what all three share.
"""
