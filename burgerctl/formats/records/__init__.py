"""Recipes as programs exchange them: JSONL, safetensors, the CSV that we write, and the published pickle."""
