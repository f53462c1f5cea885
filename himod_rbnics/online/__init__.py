"""Reduced models. Nothing here needs more than numpy, or touches the truth to solve."""
