# Section 4 of Tac and Kuhl. docs/paper.md says which values the text leaves open.
method: paper
mask:
  width: 512
  layers: 3
  steps: 100000        # an epoch is one step
  batch: 1000
  learning_rate: 0.0005
  cosine_decay: true
  bfloat16: true       # only where the processor has it
  diffusion_steps: 1000
  beta_min: 0.0001     # the chance of resampling, twice that of a flip
  beta_max: 0.005
score:
  width: 256
  layers: 4
  steps: 80000         # 20,000 epochs of four steps
  batch: 400
  learning_rate: 0.001
  diffusion_steps: 1000
  beta_min: 0.001
  beta_max: 3.0
