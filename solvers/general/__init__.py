"""General-purpose methods: SLSQP and successive convex approximation."""
