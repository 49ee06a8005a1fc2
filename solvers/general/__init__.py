"""General-purpose methods: SLSQP, successive convex approximation and geometric programs."""
