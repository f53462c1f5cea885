"""Ready problems, and the studies that the `himod` command runs on them."""
