"""Translation between scipy's conventions and the core."""
