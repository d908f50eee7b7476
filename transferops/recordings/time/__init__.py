"""The time axis, which a file's column, an index, timed edges and an evolution all share.

`axis.TimeAxis` holds the time of each row, and finds their order, step, holes and repeats.
`units.TimeStep` is such a step, or that of ``dt=``, and converts samples to the signal's unit.
`arranging` puts rows in the order of an axis, and `windows` cuts an axis into windows or phases.
"""
