"""`kernel`: a user's matrix, column by column, beside the converged kernel and real individuals.

The modules are:

    theirs    reading it, and fitting it to the scenario's states
    ours      the converged kernel, on the user's mesh
    fates     one year of individuals that start at each column's length
    judging   the row, and the table `check_kernel`
"""
