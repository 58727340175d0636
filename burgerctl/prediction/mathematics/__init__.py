"""The mathematics of surrogate models and of expected improvement. No module here needs torch."""
