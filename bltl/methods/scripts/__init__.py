"""What every kind needs to write its part of a standalone script."""
