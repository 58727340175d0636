"""The paper from Python: `python recipes/paper.py`. Each `# %%` is a notebook's cell."""

# %% Forward diffusion flips ingredients until all eight burgers of bun, patty and cheese are equally likely.
import burgerctl

steps = burgerctl.forward(space="mask", exact=True, plot="forward-mask.png")
print(f"the entropy rises from {steps[0]['entropy']:.3f} to {steps[-1]['entropy']:.3f}")

# %% Reverse diffusion leads from that noise back to the two burgers that it was given.
noise = burgerctl.forward(space="mask", n=200, seed=0)
restored = burgerctl.reverse(noise, space="mask", seed=0)
print(sorted({" + ".join(burger["ingredients"]) for burger in restored}))

# %% The amounts drift by an Ornstein-Uhlenbeck process. Table 1 asks how often it passes by a new burger.
for row in burgerctl.discover(beta=0.25, seed=0):
    print(f"{row['target']}: {row['p_end']:.2g}")

# %% The learned model designs burgers from 146 ingredients, which can be annotated and ranked.
burgers = burgerctl.annotate(burgerctl.sample(1000, seed=0))
for burger in burgerctl.rank(burgers, by="likelihood", top=3):
    print(", ".join(burger["ingredients"]), f"({burger['properties']['kcal']:.0f} kcal)")
