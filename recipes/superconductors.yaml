# The shipped `superconductors`, whose narrow networks keep it small and quick.
compound_mask:
  width: 128
  steps: 5000
compound_score:
  width: 128
  steps: 6000
