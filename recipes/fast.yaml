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
# What changes for a table of compounds. One of under 16,000 different formulas takes fewer steps.
compound_mask:
  sites: true
  width: 256
  steps: 16000
  learning_rate: 0.006
  weight_decay: [0.03]
  dropout: 0.2
  averaging: 0.998
  cosine_decay: true
  early_stopping: false
  temper_repeats: false
  alternatives: 0
compound_score:
  sites: true
  width: 192
  layers: 3
  steps: 10000
  batch: 256
  learning_rate: 0.006
  weight_decay: [0.03]
  dropout: 0.15
  averaging: 0.998
  cosine_decay: true
  early_stopping: false
  temper_repeats: false
