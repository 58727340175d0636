"""From a formulator's brief to recipes that obey it, and the ranking of recipes."""
