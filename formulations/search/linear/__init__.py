"""The search for a linear model: tighten the relaxation, find a good plan part by part, then branch and bound."""
