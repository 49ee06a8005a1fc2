"""Users' files: channels in, solutions out."""
