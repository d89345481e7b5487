"""The method "qp": the substituted problem as a concave quadratic program in cvxpy.

It may import `methods.shared`, but no other method.
"""
