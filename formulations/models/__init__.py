"""One file a model. Each states mathematics, and knows no solver, file or terminal."""
