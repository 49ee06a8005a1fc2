"""What a study runs: its settings, and its source of problems."""
