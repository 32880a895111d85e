"""From a formulation to an NLP: collocation rules, meshes and sparse derivatives."""
