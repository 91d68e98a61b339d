"""What a user asks after a solve: conflicts, reports, sensitivity and plots."""
