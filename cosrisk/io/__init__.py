"""Files to validated objects, and results to files."""
