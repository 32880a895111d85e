"""The modelling layer: named variables, constraints, costs and phases over CasADi.

A model states its mathematics on a `Builder`, and a `Specification` holds the user's data and swaps. A
`Formulation` joins the two as symbols, from which every solver route and the check work.
"""
