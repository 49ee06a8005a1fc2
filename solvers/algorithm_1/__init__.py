"""The paper's iteration, with its KKT and CVXPY steps."""
