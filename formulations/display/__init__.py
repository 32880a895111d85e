"""What a person sees of a problem, a plan or a study: text, plots, pages and workbooks.

Everything is drawn from finished results, and nothing here can solve. Users' names are escaped for each medium, so
that they show as written.
"""
