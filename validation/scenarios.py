"""Small scenarios that the studies and the tests share."""

import numpy as np

import ibmcarp
from ibmcarp import Scenario


def normal(mean, sd):
    return {"form": "normal", "mean": mean, "sd": sd}


def by_age(*values):
    return {"form": "by_age", "values": values}


def stock(group, count, mean=50, sd=10, **keys):
    return {"group": group, "count": count, "length": normal(mean, sd), **keys}


def seasons(**processes):
    return [{"name": name, "processes": runs.split()} for name, runs in processes.items()]


def plain(life=None, **keys) -> Scenario:
    """One year in which nothing happens, until `season` and `life` say so."""
    base = {"years": 1, "length": {"unit": "cm", "min": 0, "max": 150}, "season": seasons(year="")}
    rates = {
        "survival": 1,
        "spawning": 1,
        "eggs": 2,
        "egg_survival": 1,
        "recruit_length": normal(20, 4),
    }
    return Scenario(life=rates | (life or {}), **base | keys)


def counts(result):
    """Return the census as [replicate, census, node, group]."""
    census = result.census
    return (
        census["count"]
        .to_numpy()
        .reshape([census[axis].nunique() for axis in ("replicate", "year", "node", "group")])
    )


def riverscape(scale=1) -> Scenario:
    """Most riverscape features that have an expectation, at once."""
    sized = {"form": "at_age", "values": [20, 35, 45, 55], "sd": 4}
    return plain(
        {
            "survival": by_age(0.6, 0.7, 0.8, 0.6),
            "growth": {
                "form": "temperature",
                "asymptote": 70,
                "k": 0.4,
                "t0": -0.2,
                "optimum": 13,
                "cv": 0.4,
                "sd": 3,
            },
            "temperature": 11,
            "growing_days": 200,
            "maturation": {"form": "logit", "intercept": -6, "slope": 0.15},
            "mature_by_age": 3,
            "mature_sires": True,
            "spawning": 0.7,
            "after_spawning": 0.8,
            "eggs": {"form": "power", "a": 0.05, "b": 1.5},
            "egg_survival": 0.3,
            "brood": {"form": "negative_binomial", "size": 3},
            "mate_finding": {"form": "hyperbolic", "half": 20 * scale},
            "capacity": {"form": "logistic", "k": 500 * scale, "r": 0.5},
        },
        years=6,
        nodes=["a", "b", "c"],
        plus_age=3,
        mesh={"points": 150, "rule": "cell"},
        season=seasons(summer="survive spawn grow", winter="survive grow"),
        override=[
            {
                "season": "winter",
                "growth": {"form": "walford", "asymptote": 80, "rate": 0.05, "sd": 2},
            },
            {
                "node": "b",
                "capacity": {"form": "ceiling", "k": 150 * scale},
                "brood": "uniform",
                "mating": "pair",
            },
            {
                "node": "c",
                "brood": {"form": "normal", "cv": 0.4},
                "combine_mortality": "additive",
                "egg_survival": 0.2,
            },
            {
                "node": "c",
                "season": "summer",
                "growth": {"form": "von_bertalanffy_age", "asymptote": 70, "k": 0.4, "sd": 3},
            },
            {"group": "male", "maturation": {"intercept": -4}},
        ],
        initial=[
            {
                "node": ["a", "b", "c"],
                "group": g,
                "count": 200 * scale,
                "age": [4, 3, 2, 1],
                "length": sized,
            }
            for g in ("female", "male")
        ],
        release=[stock("yy_male", 30 * scale, node="a", season="winter", age=2)],
        mortality=[
            {
                "node": ["a", "c"],
                "season": "winter",
                "rate": {"form": "linear", "intercept": 0.2, "slope": -0.003, "min": 0},
            }
        ],
        distance=[{"name": "river", "matrix": [[0, 2, 5], [3, 0, 4], [8, 6, 0]]}],
        disperse=[
            {
                "season": "winter",
                "distance": "river",
                "kernel": "linear",
                "probability": by_age(0.1, 0.4),
                "survival": 0.9,
            }
        ],
        barrier=[{"side": "c", "passage": 0.5, "direction": "in"}],
        mates=[{"distance": "river", "kernel": {"form": "exponential", "b": 0.2}}],
        capture=[
            {
                "season": "summer",
                "node": ["a", "b"],
                "probability": {"form": "logit", "intercept": -3, "slope": 0.06},
            }
        ],
        change=[{"key": "life.spawning", "value": 0.9, "first_year": 2, "last_year": 3}],
        environment={
            "recruitment": {"form": "beta", "a": 8, "b": 2},
            "vary": [
                {
                    "key": "life.temperature",
                    "sd": 1.5,
                    "autocorrelation": 0.6,
                    "node_correlation": 0.5,
                },
                {"key": "life.egg_survival", "cv": 0.15},
            ],
            "catastrophe": [{"probability": 0.2, "survival": 0.7, "by_node": True}],
            "correlation": [{"between": ["recruitment", "life.egg_survival"], "value": 0.5}],
        },
    )


def trout_river(nodes: int) -> Scenario:
    """The bundled trout in a row of nodes, each of which reaches five on either side."""
    names = [str(n + 1) for n in range(nodes)]
    steps = np.arange(nodes) - np.arange(nodes)[:, None]
    changes = {"nodes": names, "initial[0].node": names, "initial[1].node": names}
    changes |= {"distance.matrix": np.where(steps > 0, 4 * steps, -5 * steps).tolist()}
    changes |= dict.fromkeys(
        ("disperse.threshold", "homing.threshold", "homing.stray_threshold"), 26
    )
    return ibmcarp.load("cutthroat-trout", changes=changes)
