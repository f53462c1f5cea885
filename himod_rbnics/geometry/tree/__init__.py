"""Trees of tubes: which ends are closed, where the tubes overlap, and their common map."""
