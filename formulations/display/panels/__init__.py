"""The parts of a plan's figure, each drawn on axes that it is given."""
