"""The fast networks in plain torch: the reference for the kernels, and the code for training and GPUs."""
