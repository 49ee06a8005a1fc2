"""Where the problems of a study come from."""
