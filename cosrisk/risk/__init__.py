"""Choice of engine, exposure profiles and their comparison."""
