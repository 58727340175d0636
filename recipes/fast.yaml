# The default. Each weight decay is tried, and validation loss picks one and the step to stop at.
method: fast
mask:
  width: 96
  layers: 2
  steps: 4000
  batch: 512
  learning_rate: 0.004
  weight_decay: [0.1, 0.4, 1.0]
  dropout: 0.1
  averaging: 0.998
  early_stopping: true
  temper_repeats: true
score:
  width: 96
  layers: 2
  steps: 5000
  batch: 256
  learning_rate: 0.003
  weight_decay: [0.03, 0.3, 1.5]
  dropout: 0.1
  averaging: 0.998
  early_stopping: true
  temper_repeats: true
  diffusion_steps: 4
# What changes in `score` for a table of few ingredients, or with two amounts that are closely tied.
tight_score:
  layers: 3
  steps: 3000
  learning_rate: 0.005
  weight_decay: [0.03]
  dropout: 0.0
  diffusion_steps: 8
  whiten: true
  half_trust: 50
  overrun: 5
