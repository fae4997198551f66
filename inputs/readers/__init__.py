"""Turns a data file's bytes into columns.

`sources` finds each file and reads its bytes. `formats` tells the format from the content and calls that format's
reader: `text`, `parquet`, `excel`, `statistical` or `r_data`. `frames` reads a DataFrame. Every reader returns the
`Table` that `table` defines.
"""
