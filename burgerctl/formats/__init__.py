"""Files in and out: records, tables, checkpoints, configs. Nothing here imports torch."""
