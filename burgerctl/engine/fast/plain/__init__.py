"""The fast networks in plain torch: the statement of the method, its training, and the GPU's path."""
