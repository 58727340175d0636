"""The mathematics on arrays; it opens no file and prints nothing.

The modules at this level are shared by `exact`, `paper` and `fast`: the two diffusion processes, noise,
devices and gradient descent.
"""
