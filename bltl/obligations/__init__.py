"""What must be shown for a bound to hold, derived from the model alone."""
