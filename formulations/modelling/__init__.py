"""The modelling layer: named variables, constraints, costs and phases over CasADi."""
