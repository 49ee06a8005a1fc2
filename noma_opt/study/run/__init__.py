"""Work through a study, here or in other processes."""
