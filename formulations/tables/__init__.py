"""Users' tables, from text files, workbooks and pandas: items, time series and the rows of a batch."""
