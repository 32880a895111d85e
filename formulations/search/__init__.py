"""The search for the best plan: which valley, which integers, how many cycles; and why there is none."""
