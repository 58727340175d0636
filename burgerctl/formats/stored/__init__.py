"""What later runs open again: checkpoints, configs, journals, shards' results and the shipped files."""
