"""The NLP solvers, a file each, behind the small interface in `interface.py`."""
