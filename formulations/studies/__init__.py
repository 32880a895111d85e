"""Many solves of one problem: methods compared, parameters swept, rows of a table, and a Monte Carlo.

In a comparison, a sweep or a batch, a solve that fails becomes a row with a status and a note. It does not stop the
others.
"""
