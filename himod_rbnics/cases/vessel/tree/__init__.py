"""What `himod flow` does differently for a vessel that branches."""
