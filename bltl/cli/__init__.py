"""The bltlc command."""
