"""What users hold: a `Problem`, its `Plan`, the catalogue of models, and the reading of their input."""
