"""A checked result as plain typed data. Nothing here can solve.

A solve ends in a `Solution`. `Result` presents that by name to users and to `display`.
"""
