"""What makes a method converge from far away: radius, line search and restoration."""
