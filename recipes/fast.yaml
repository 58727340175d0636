# The default. Each weight decay is tried, and validation loss picks one and the step to stop at.
method: fast
mask:
  width: 64
  layers: 2
  steps: 1800
  batch: 512
  learning_rate: 0.012
  weight_decay: [0.1, 0.65]
  dropout: 0.1
  averaging: 0.996
  early_stopping: true
  temper_repeats: true
  alternatives: 4
score:
  width: 48
  layers: 2
  steps: 1500
  batch: 256
  learning_rate: 0.006
  weight_decay: [0.1, 0.8]
  dropout: 0.1
  averaging: 0.995
  early_stopping: true
  temper_repeats: true
  diffusion_steps: 4
# What changes in `score` for a table of few ingredients, or with two amounts that are closely tied.
tight_score:
  width: 96
  layers: 3
  steps: 3000
  learning_rate: 0.005
  weight_decay: [0.03]
  dropout: 0.0
  averaging: 0.998
  diffusion_steps: 8
  whiten: true
  half_trust: 50
  overrun: 5
