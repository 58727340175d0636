# The shipped `superconductors`, whose narrow networks keep it small and quick.
compound_mask:
  width: 128
  steps: 5000
  weight_decay: [0.1]
  dropout: 0.07
compound_score:
  width: 128
  steps: 6000
  weight_decay: [0.1]
  dropout: 0.07
