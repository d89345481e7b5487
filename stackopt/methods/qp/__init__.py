"""The method "qp": the substituted problem as a concave quadratic program in cvxpy."""
