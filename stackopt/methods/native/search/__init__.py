"""The searches that every solver of `native` shares: one for prices, and one branch and bound."""
