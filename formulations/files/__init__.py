"""Reading and writing files safely, and the instance file."""
