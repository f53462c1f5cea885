"""What `himod flow` solves, measures and reports."""
