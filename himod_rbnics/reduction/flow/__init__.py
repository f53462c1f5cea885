"""The reduction of stabilized flows and of `VesselFlow`."""
