"""A whole run: from settings to results."""
