"""`forward`, `reverse` and `discover` on records, for the exact problems and for a model alike."""
