# The built-in model's mask. It trains for longer than the default, and leaves four units in five at zero.
mask:
  width: 80
  steps: 4000
  weight_decay: 0.1
  dropout: 0.2
  sparsity: 0.0015
  early_stopping: false
