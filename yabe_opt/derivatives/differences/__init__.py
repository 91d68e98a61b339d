"""First derivatives from values: pattern, noise, step length and stencil."""
