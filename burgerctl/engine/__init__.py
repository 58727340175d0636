"""The mathematics on arrays; it opens no file and prints nothing.

Here lie the two processes, noise, devices and gradient descent, which the three methods' folders share.
"""
