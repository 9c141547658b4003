"""The input files of CDMetaPOP (Landguth et al.), which is "the program" in this folder.

`model` reads them. The other modules each write one part of a scenario into a `draft`. The program's
class i is our age i + 1 until its summer's growth ends, and our age i for the rest of the year.
"""
