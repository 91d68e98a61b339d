"""The hooks in the copy of a function, and what they make of each instruction."""
