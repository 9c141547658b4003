"""`diagnosis`: which known slips, made in our own IPM, give another program's numbers.

The modules are:

    slips      those that a scenario can have, each with its words
    targets    the other program's counts or kernel, and how far a slipped IPM is from them
    search     trying them singly, in pairs, and then one more at a time
    naming     the row
"""
