"""report.html and report.xlsx. Both show the tables of `content.py`."""
