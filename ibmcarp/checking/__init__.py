"""The cross-check of the IPM against the individuals. `suite.check` runs it.

Each row of the table of methods in docs/check.md has a module:

    one_step               one_step, with stepping, step, audit, recruits, new_lengths and sums
    windows                windows/
    draws                  drawn
    mean                   means, with extrapolation, comparison and screen
    lengths                lengths, with extrapolation
    convergence            convergence, with bias
    mesh, eviction         mesh, eviction, with numerics
    variance, extinction   exact
    against                against, with claim and evidence
    kernel                 kernel_audit/
    diagnosis              diagnosis/

These words are used throughout:

    census        A count of the fish. Census 0 is the initial population, and census t follows
                  t years.
    count         The fish of one census, node and group.
    scale         The factor by which a scenario's fish are multiplied, and its crowding divided.
                  The IPM per unit of scale stays the same, while chance fades as the scale grows.
    horizon       The number of years for which something is run.
    fish-season   The unit of work: one fish followed through one season.
    doubt         A bound on the error of the IPM's own count, which a test must allow for.
    limit         The greatest value of a test's statistic that passes.
"""
