"""What a solve returns to users: fields with their parameters and outputs."""
