"""Users' files: channels, tables, problem sets and solutions."""
