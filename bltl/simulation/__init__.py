"""Monte Carlo estimates. They guide the search and prove nothing."""
