"""The keys of a record beside its ingredients, and records that are held as columns."""
