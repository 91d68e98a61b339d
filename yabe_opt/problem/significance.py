"""When a change counts, and how far to probe for one. Every test of values shares these."""

ERRORS = 4  # a change within this many of a value's errors means nothing
CLEARLY = 10  # the factor from which one rough estimate is clearly larger than another
# Shares of the predicted decrease below which a step is poor, and from which it is good.
POOR, GOOD = 0.25, 0.75
# Relative steps: one that stays on x's own branch of the functions, and one that may leave it.
LOCAL_PROBE, DISTANT_PROBE = 1e-4, 1e-2
ROUNDING = 1e-14  # a scaled quantity that may be 0 but for rounding
