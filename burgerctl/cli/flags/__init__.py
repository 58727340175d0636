"""The flags that travel together, each group as one value."""
