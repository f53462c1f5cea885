"""Reduced models of stabilized flows: steady, in time, or periodic."""
