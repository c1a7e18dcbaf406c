"""Today's curves, FX rates and fixings."""
