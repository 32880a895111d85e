"""Re-simulation of a plan with SciPy. It reads the formulation and shares no code with collocation."""
