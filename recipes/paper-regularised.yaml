# The processes and networks of paper.yaml, with the departures that docs/paper.md explains.
method: paper
mask:
  steps: 800
  learning_rate: 0.0007
  weight_decay: 0.3
  averaging: 0.97
  early_stopping: true
  bfloat16: false
  exact_step: true
  own_bit: true
score:
  steps: 1500
  weight_decay: 0.3
  averaging: 0.995
  early_stopping: true
  normal_scores: true
  gaussian_skip: true
