# What changes in fast.yaml under --from. The sizes of the networks are those of the model that is tuned.
# The weight decay pulls towards that model's weights, as a Gaussian prior of this precision would.
mask:
  steps: 500
  batch: 256
  learning_rate: 0.004
  weight_decay: [60]
  dropout: 0.05
  averaging: 0.98
  early_stopping: false
  alternatives: 0
score:
  steps: 600
  batch: 256
  learning_rate: 0.003
  weight_decay: [10]
  dropout: 0.0
  averaging: 0.98
  early_stopping: false
# For a table of compounds, if the base has sites.
compound_mask:
  steps: 500
  batch: 256
  learning_rate: 0.002
  weight_decay: [60]
  dropout: 0.07
  averaging: 0.98
compound_score:
  steps: 400
  batch: 256
  learning_rate: 0.002
  weight_decay: [10]
  dropout: 0.07
  averaging: 0.98
