"""Runs a copy of CDMetaPOP on one model, and writes down its fish at every census.

    python watch.py SOURCE_FOLDER MODEL_FILE SEED CENSUS.csv

The program's files are not edited, and it writes its own output beside the model. Version 1.03
needs Python 2.7, so this script keeps to what both Pythons can run, and imports nothing of ours.
"""

# ruff: noqa: PTH100, PTH118, PTH123, NPY002, RUF005

import csv
import math
import os
import random
import runpy
import sys
import types

import numpy as np

GROUPS = {"FXX": "female", "MXY": "male", "MYY": "yy_male", "FYY": "yy_female"}
GROUPS.update({"0": "female", "1": "male"})
COLUMNS = ["replicate", "year", "node", "group", "age", "fish", "length", "mature", "mixed"]


class QuickNormal:
    """The density of scipy.stats.norm, which the program builds four times for each growth."""

    def __init__(self, mean, sd):
        self.mean = mean
        self.sd = sd

    def pdf(self, x):
        deviate = (x - self.mean) / self.sd
        return np.float64(math.exp(-deviate * deviate / 2) / (self.sd * math.sqrt(2 * math.pi)))


class Watcher:
    """Stands before the program's function that takes a census, and sums up its fish by class."""

    def __init__(self, take_census, writer):
        self.take_census = take_census
        self.writer = writer
        self.replicate = -1

    def __call__(self, *arguments):
        patches, loci, year = arguments[0], arguments[4], arguments[6]
        if year == 0:
            self.replicate += 1
        for number, patch in enumerate(patches):
            for (group, age), sums in sorted(by_class(patch, loci).items()):
                self.writer.writerow([self.replicate, year, number + 1, group, age] + sums)
        return self.take_census(*arguments)


def by_class(patch, loci):
    """For each group and age: the fish, their summed length, the mature and the heterozygous."""
    classes = {}
    for fish in patch:
        sums = classes.setdefault((GROUPS[str(fish["sex"])], int(fish["age"])), [0, 0.0, 0, 0.0])
        sums[0] += 1
        sums[1] += float(fish["size"])
        sums[2] += int(fish["mature"])
        # Genes are counts of each allele, so a heterozygous locus has two counts of 1.
        genes = fish["genes"] if isinstance(fish["genes"], str) else str(fish["genes"].tolist())
        sums[3] += genes.count("1") / (2.0 * loci)
    return classes


def main(source, model, seed, census):
    sys.path.insert(0, source)
    modules = __import__("CDmetaPOP_Modules")
    modules.scipy = types.ModuleType("scipy")
    modules.scipy.stats = types.ModuleType("stats")
    modules.scipy.stats.norm = QuickNormal
    np.random.seed(int(seed))
    random.seed(int(seed))
    folder, name = os.path.split(os.path.abspath(model))
    sys.argv = ["CDmetaPOP.py", folder, name, "output"]
    with open(census, "w") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        modules.GetMetrics = Watcher(modules.GetMetrics, writer)
        runpy.run_path(os.path.join(source, "CDmetaPOP.py"), run_name="__main__")


if __name__ == "__main__":
    main(*sys.argv[1:])
