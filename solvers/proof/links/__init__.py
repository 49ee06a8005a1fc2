"""Branch and bound where caps are the only limit, as in the plain interference channel.

It has the bounds of the general tree. With no shared beam and no constraint to price, a few
subgradient steps do nearly as well as Newton's method, at a twentieth of the cost.
"""
