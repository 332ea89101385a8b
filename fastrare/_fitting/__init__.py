"""What happens between a checked problem and a fitted model."""
