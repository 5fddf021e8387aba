"""Certificates and their exact checker. Nothing here imports code that proposes a proof."""
