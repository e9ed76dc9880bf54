"""JSON, delimited text, workbooks and Parquet: from plain files to values and rows, whatever those mean."""
