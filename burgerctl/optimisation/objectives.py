"""The names of `brief.goals`, where their importers look for them."""

from burgerctl.brief.goals import SPECIFICATION, Goal, Objective, Target, goals_of

__all__ = ["SPECIFICATION", "Goal", "Objective", "Target", "goals_of"]
