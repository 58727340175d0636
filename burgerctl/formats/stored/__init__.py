"""Files that later runs open again: checkpoints, configs, journals, shards' results and shipped data."""
