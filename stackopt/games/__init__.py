"""The users: who influences whom, and how they respond to rewards."""
