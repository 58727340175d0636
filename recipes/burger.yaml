# The built-in model's mask. It trains for longer than the default, and leaves most of its units at zero.
mask:
  width: 80
  steps: 4000
  weight_decay: 0.45
  dropout: 0.03
  sparsity: 0.002
  early_stopping: false
