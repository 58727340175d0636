"""`review`: which recipe to take, how sure that is, and whether to stop."""
