"""Product certificates and barriers: their format and their exact check."""
