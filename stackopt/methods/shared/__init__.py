"""The mathematics that more than one method uses.

It may import `methods.interface` and the layers under `methods`, but no method.
"""
