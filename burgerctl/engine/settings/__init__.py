"""An autoregressive network for a recipe's settings, given its ingredients and amounts.

A category follows a softmax. A number follows a mixture of normals over its normal score, in which a value
that many recipes share takes a whole interval. The same chances weight a recipe when a setting is fixed.
"""
