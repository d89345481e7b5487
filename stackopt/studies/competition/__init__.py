"""Leaders who compete for the same users. Each best response is an ordinary solve on the combined game."""
