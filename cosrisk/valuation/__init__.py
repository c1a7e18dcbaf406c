"""Values of options, given the state."""
