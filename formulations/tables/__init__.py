"""Users' tables, from text files, workbooks and pandas: items, time series and the rows of a batch.

Each source is first opened as a `Table` of cells, which `items`, `time_series` or `rows` then interprets. Layout
and notation are worked out from the content. Where a number or a date stays ambiguous, the error names the cell and
the setting that settles it.
"""
