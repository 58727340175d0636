"""The counts of a compound, which are drawn site by site in place of the flow of amounts."""
