"""`windows`: every year on its own, with the individuals restarted from the IPM's state.

The fish of a window feel the IPM's own crowding, sires and totals, and so the year is linear. It is
cut into parts, each of which is simulated at a size of its own and then weighted. What the fish add
to those sums is tested beside their counts.

    measures   what is compared at the end of a window
    parts      cutting the year into parts, and choosing their sizes
    window     one year in both engines
    judging    all the years, and the row
"""
