"""Reading and writing files safely, and the instance file.

Every failure becomes an error of ours that names the file and a remedy. No write may replace a file that was read
as input.
"""
