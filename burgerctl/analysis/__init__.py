"""Statistics, properties, ranking, plots and the report. Nothing here imports torch."""
