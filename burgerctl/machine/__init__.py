"""The cores and the GPU that a job was given, and the threads and processes that work on them."""
