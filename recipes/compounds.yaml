# The shipped `compounds`, whose narrow network of counts keeps it small and quick.
compound_mask:
  steps: 10000
compound_score:
  width: 128
  steps: 8000
  dropout: 0.1
