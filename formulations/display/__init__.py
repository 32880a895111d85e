"""What a person sees of a problem or a plan: text, plots and pages."""
