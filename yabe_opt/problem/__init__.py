"""The user's functions, their scaled standard form, and the KKT errors."""
