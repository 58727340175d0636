"""The default method: a mask that only adds ingredients, and amounts that flow in a few steps."""
