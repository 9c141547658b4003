"""The genes against the theory of population genetics, in exact recursions where there are any."""

import numpy as np
from scipy import stats

import ibmcarp
from ibmcarp.report.style import BLUE, panels
from validation.case import Case
from validation.scenarios import counts, plain, seasons, stock

_ONE_LOCUS = {"snps": 1}


def generations(size, years, genetics, life=None, **keys):
    """Ideal generations: hermaphrodites that mate at random, with `size` kept of many young."""
    rates = {
        "survival": 0,
        "spawners_must_survive": False,
        "eggs": 6,
        "hermaphrodite": True,
        "selfing": "random",
    }
    rates |= {"capacity": {"form": "ceiling", "k": size}} | (life or {})
    base = {"season": seasons(year="survive spawn"), "initial": [stock("female", size)]}
    return plain(rates, years=years, genetics=genetics, **base | keys)


def _by_year(table, column):
    return table.pivot_table(column, "replicate", "year").to_numpy()


def _first_allele(scenario, replicates, years):
    """Return its frequency as [replicate, year], averaged over the loci."""
    table = ibmcarp.simulate(
        scenario, replicates=replicates, seed=1, allele_years=years
    ).allele_frequencies
    table["first"] = table["frequency"] * (table["allele"] == 1) / table["locus"].nunique()
    return table.pivot_table("first", "replicate", "year", "sum").to_numpy()


def _heterozygosity(years, first, later):
    """With two sexes, H' = (1 - 1/Ne) H + H_before / (2 Ne). `first` and `later` are 1/Ne."""
    h = [29 / 30] * 2
    for year in range(2, years + 1):
        inverse = first if year == 2 else later
        h.append((1 - inverse) * h[-1] + inverse * h[-2] / 2)
    return np.array(h)


def drift(case: Case) -> None:
    with panels() as (figure, (ax,)):
        for fraction in (0.5, 0.9):
            changes = {"life.female_fraction": fraction}
            result = ibmcarp.simulate(
                ibmcarp.load("wright-fisher", changes=changes),
                replicates=100 if case.quick else 500,
                seed=1,
            )
            females = np.arange(1, 500)
            inverse = (
                stats.binom.pmf(females, 500, fraction) @ (1 / females + 1 / (500 - females)) / 4
            )
            found = _by_year(result.genetics, "ho")
            theory = _heterozygosity(300, 1 / 500, inverse)
            wrong = _heterozygosity(300, 1 / 500, 1.1 * inverse)
            case.mean_is(
                f"drift with {fraction:.0%} females",
                found[:, ::20],
                theory[::20],
                wrong=wrong[::20],
            )
            manual = 29 / 30 * (1 - 1 / (2 * 4 * 500 * fraction * (1 - fraction) + 1)) ** 300
            case.report("the manual's equation 20 at year 300", f"{manual:.4f}")
            ax.plot(
                found.mean(axis=0),
                color=BLUE,
                ls="-",
                lw=3,
                alpha=0.5,
                label="Individuals" if fraction == 0.5 else None,
            )
            ax.plot(
                theory, color="black", ls="--", lw=1, label="Theory" if fraction == 0.5 else None
            )
            ax.annotate(f"{fraction:.0%} females", (200, theory[200] + 0.03))
        ax.set(xlabel="Generation", ylabel="Observed heterozygosity", ylim=(0, 1))
        ax.legend()
    case.save_figure("drift", figure)


def hardy_weinberg(case: Case) -> None:
    """All the parents are homozygous. One round of random mating must undo that."""
    source = [{"genotypes": [[1, 1]] * 3 + [[2, 2]] * 7}]
    result = ibmcarp.simulate(
        generations(500, 1, _ONE_LOCUS | {"source": source}),
        replicates=500,
        seed=1,
        allele_years=[1],
    )
    p = result.allele_frequencies.query("allele == 1")["frequency"].to_numpy()
    both = _by_year(result.genetics, "ho")[:, 1]
    shares = np.c_[p - both / 2, 1 - p - both / 2, both]
    case.mean_is(
        "Hardy-Weinberg proportions", shares, [0.09, 0.49, 0.42], wrong=[0.095, 0.495, 0.41]
    )


def fixation(case: Case) -> None:
    scenario = generations(10, 400, {"snps": 30, "source": [{"frequencies": [[0.2, 0.8]] * 30}]})
    table = ibmcarp.simulate(
        scenario, replicates=1000, seed=1, allele_years=[400]
    ).allele_frequencies
    fixed = ((table["allele"] == 1) & (table["frequency"] == 1)).groupby(
        table["replicate"]
    ).sum() / 30
    case.mean_is("a neutral allele fixes as often as it is frequent", fixed, 0.2, wrong=0.22)


def selection(case: Case) -> None:
    def recursion(w):
        p = [0.1]
        for _ in range(15):
            a = p[-1]
            b = 1 - p[-1]
            p.append(
                (a * a * w[0] + a * b * w[1]) / (a * a * w[0] + 2 * a * b * w[1] + b * b * w[2])
            )
        return p

    genetics = {"source": [{"frequencies": [[0.1, 0.9]]}]}
    genetics |= {
        "selection": [{"on": "survival", "loci": 1, "values": [1, 0.9, 0.6], "season": "youth"}]
    }
    scenario = generations(
        20_000,
        15,
        _ONE_LOCUS | genetics,
        season=seasons(youth="survive", year="survive spawn"),
        override=[{"season": "youth", "survival": 1}],
    )
    found = _first_allele(scenario, 40, range(16))
    case.mean_is(
        "selection at one locus", found, recursion([1, 0.9, 0.6]), wrong=recursion([1, 0.9, 0.61])
    )


def islands(case: Case) -> None:
    """The young leave with chance m for any of the d islands, and then N are kept on each."""
    d = 10
    size = 25
    years = 60

    def recursion(m):
        """Return the identity of two genes drawn from one island, and from two."""
        mixed = m * (2 - m) / d
        own = 0.1
        pairs = 0.1
        between = 0.1
        for year in range(years + 1):
            within = (1 + own) / (2 * size) + (1 - 1 / size) * pairs
            if year < years:
                own = within
                pairs = between + ((1 - m) ** 2 + mixed) * (within - between)
                between += mixed * (within - between)
        return [1 - within, (1 - 1 / d) * (within - between)]

    nodes = [str(n) for n in range(d)]
    scenario = generations(
        size,
        years,
        {"loci": 20},
        nodes=nodes,
        season=seasons(year="survive spawn", moving=""),
        override=[{"season": "year", "capacity": "none"}],
        initial=[stock("female", size, node=nodes)],
        distance=[{"name": "d", "matrix": np.ones((d, d)).tolist()}],
        disperse=[{"season": "moving", "distance": "d", "kernel": "random", "probability": 0.05}],
    )
    last = ibmcarp.simulate(scenario, replicates=400, seed=1).fst.query("year == @years")
    case.mean_is(
        "island model: Hs, and Ht - Hs",
        np.c_[last["hs"], last["ht"] - last["hs"]],
        recursion(0.05),
        wrong=recursion(0.055),
    )
    within, among = recursion(0.05)
    case.report(
        "F_ST",
        f"{last['fst'].mean():.4f}, against {among / (within + among):.4f} by recursion and 1/(1 + 4Nm) = {1 / 6:.4f}",
    )


def mutation(case: Case) -> None:
    def balance(rate):
        same = (1 - rate) ** 2 + rate**2 / 9
        other = (1 - same) / 9
        drawn = 1 / 100
        return 1 - (drawn + (1 - drawn) * other) / (1 - (1 - drawn) * (same - other))

    scenario = generations(50, 600, {"loci": 30, "mutation": {"form": "k_allele", "rate": 0.005}})
    found = _by_year(ibmcarp.simulate(scenario, replicates=200, seed=1).genetics, "he")[:, -1]
    case.mean_is("mutation-drift balance", found, balance(0.005), wrong=balance(0.006))
    for form, step in (("forward", 1), ("backward", -1), ("stepwise", 0)):
        genetics = {
            "loci": 20,
            "alleles": 41,
            "mutation": {"form": form, "rate": 0.05},
            "source": [{"genotypes": [[21] * 40]}],
        }
        table = ibmcarp.simulate(
            generations(50, 20, genetics), replicates=300, seed=1, allele_years=[20]
        ).allele_frequencies
        moved = [
            ((table["allele"] - 21) ** k * table["frequency"]).groupby(table["replicate"]).sum()
            / 20
            for k in (1, 2)
        ]
        moments = np.array([step, 1.95 if step else 1])  # of Binomial(20, 0.05) steps
        case.mean_is(f"{form} mutation", np.transpose(moved), moments, wrong=1.1 * moments)


def inbreeding(case: Case) -> None:
    """Selfed young have F = 1/2. With 32 loci, survival is near exp(-B F), where 2B = 3.14."""
    life = {"selfing": 1, "capacity": "none", "brood": "constant"}
    scenario = generations(200, 1, _ONE_LOCUS | {"lethal_equivalents": 3.14}, life)
    living = counts(ibmcarp.simulate(scenario, replicates=500, seed=1))[:, 1, 0, 0] / 1200
    expected = (1 - 1.57 / 64) ** 32
    case.mean_is("inbreeding depression", living, expected, wrong=1.02 * expected)
    case.report("exp(-B F)", f"{np.exp(-1.57 / 2):.4f}")


def run(case: Case) -> None:
    for study in (drift, hardy_weinberg, fixation, selection, islands, mutation, inbreeding):
        study(case)
