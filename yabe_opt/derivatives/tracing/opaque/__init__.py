"""One rule for library calls that have none: repeat the call, and see how it responds.

A linear call becomes a matrix, and a long filter is run on the adjoint. One that acts on near
neighbours is differenced in a few calls. Any other is differenced in each input, if those are no
more than the variables, or 16.
"""
