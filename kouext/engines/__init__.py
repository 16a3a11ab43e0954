"""The engines that implement a timeline's primitives, and what the methods share.

`survey` finds what a timeline needs of a method. `paths` runs it on simulated paths or on today's
spots. `trace` records it as a `program` of operations on fields, which a `mesh` runs on a grid.
"""
