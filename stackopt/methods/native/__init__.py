"""The method "native": solvers that mostly just multiply by G, and prove their answers with bounds of their own.

`methods.declarations` says which of them takes which problem. They may import `methods.shared`, but no other method.
"""
