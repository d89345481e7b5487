"""The users: who influences whom, how they respond to rewards, and whether that response is unique.

A game reduces itself to `users.Users`. This package knows no leader, and may import `numerics`.
"""
