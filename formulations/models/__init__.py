"""One file a model. Each states mathematics, and knows no solver, file or terminal.

`exact` states the differential equations, and `published` the algebra that the paper optimised, with its
approximations. Numbers in brackets in the comments are the paper's equations.
"""
