"""The rivals that the paper gives NOMA: zero-forcing to every user at once, and OMA."""
