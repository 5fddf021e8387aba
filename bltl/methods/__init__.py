"""The untrusted half of each kind of certificate: what to try, and how to show it."""
