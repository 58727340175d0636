"""The settings of a recipe, given its ingredients and amounts: a small network, one setting after another.

A category is a softmax. A number is a mixture of normals over its normal score, of which a value that many
recipes share takes a whole stretch. These chances also weigh a recipe for a setting that is fixed.
"""
