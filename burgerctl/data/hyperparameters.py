"""What a training config holds. docs/methods.md explains each key."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Count = Annotated[int, Meta(ge=1, le=10**9)]
Rate = Annotated[float, Meta(gt=0, le=1e30)]
Share = Annotated[float, Meta(ge=0, lt=1)]
Method = Literal["fast", "paper"]


class Hyperparameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The hyperparameters of one stage's network, diffusion process and optimiser."""

    width: Annotated[int, Meta(ge=1, le=8192)]
    layers: Annotated[int, Meta(ge=1, le=32)]
    steps: Count
    batch: Annotated[int, Meta(ge=1, le=1 << 20)]
    learning_rate: Rate
    weight_decay: Annotated[tuple[Annotated[float, Meta(ge=0, le=1000)], ...], Meta(min_length=1)] = (0.0,)
    dropout: Share = 0.0
    averaging: Share = 0.0
    cosine_decay: bool = False
    early_stopping: bool = False
    bfloat16: bool = False
    diffusion_steps: Annotated[int, Meta(ge=1, le=100_000)] = 1000
    beta_min: Rate = 0.001
    beta_max: Rate = 3.0
    temper_repeats: bool = False
    whiten: bool = False
    overrun: Annotated[float, Meta(ge=1, le=1000)] = 1.0
    half_trust: Count = 1000
    sparsity: Share = 0.0
    alternatives: Annotated[int, Meta(ge=0, le=64)] = 0
    sites: bool = False
    exact_step: bool = False
    own_bit: bool = False
    normal_scores: bool = False
    gaussian_skip: bool = False

    @property
    def group_units(self) -> int:
        """The units of each layer of a fast mask that are kept for groups of alternatives."""
        return min(self.alternatives, self.width // 8)


class Config(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A training config: the method, and the hyperparameters of each stage."""

    method: Method
    mask: Hyperparameters
    score: Hyperparameters
    tight_score: Hyperparameters | None = None
    """Replaces `score` for a table with few ingredients, or with strongly correlated amounts."""
    compound_mask: Hyperparameters | None = None
    compound_score: Hyperparameters | None = None
    """These replace `mask` and `score` for a table of compounds."""
