"""The bridge to Pyomo: an NLP as a Pyomo model, solving it, and reading a user's edits back."""
