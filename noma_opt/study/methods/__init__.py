"""Load the methods of a race, and run users' code apart from the study."""
