"""Ray tracers' output, and the one way from rays to channels."""
