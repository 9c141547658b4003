"""`kernel`: a user's matrix, column by column, beside the converged kernel and real individuals.

The modules are:

    theirs    reading it, and fitting it to the scenario's states
    ours      the converged kernel, on the user's mesh
    fates     one year of individuals that start at each column's length
    gaps      how far each column is from the converged one
    judging   the row, and the table `check_kernel`
    wording   the row's message
    audit     that row and its diagnosis, at the density that fits
"""
