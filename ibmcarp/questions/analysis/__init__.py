"""`analyse`: the life history of the females, in the IPM and measured on individuals.

The modules are:

    command       the function, and its tables
    subject       the model that is analysed
    caveats       what that leaves out
    following     real females through its year
    populations   lambda and the stable structure, from populations followed for many years
    one_year      what one year's fates give: reproductive value, damping and demographic variance
    cohort        newborn followed until they die
    weather       the stochastic lambda and the environmental variance
    extinction    the diffusion approximation, beside the exact and the simulated chance
    crowded       the equilibrium, and its stability
    surfaces      the kernels, with their sensitivities and elasticities
    summary       the answer in words
    classes       the classes of length in which the two engines are compared
    enough_lives  whether the lives that were followed are enough for an interval
    in_brief      lambda in words, for `show`
    as_measure    lambda for `sweep` and `sensitivity`
"""
