"""The mathematics on tensors. Nothing here opens a file or prints."""
