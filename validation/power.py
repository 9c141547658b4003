"""Whether `check` catches faults that are planted in the IPM, and how small a one."""

from functools import partial

import pandas as pd

import ibmcarp
from validation import faults
from validation.case import Case

# On the bundled mesh the width is 1, which would hide some faults. So would 10,000
# YY males, whose biomass ends all recruitment, and females that spawn every year.
_SCENARIOS = {
    "founders": ("founders", {}),
    "skipping": ("founders", {"years": 8, "life.spawning.max": 0.5, "life.egg_survival": 3e-4}),
    "river": ("river-harvest", {"years": 25, "mesh.points": 200}),
    "carp": ("grass-carp-yy", {}),
    "weir": ("river-harvest", {"barrier.passage": 0.0005}),
    "yy": (
        "grass-carp-yy",
        {"years": 30, "release.first_year": 5, "release.count": 500, "mesh.points": 200},
    ),
}
_PLANTED = {
    "survival 1% low": (partial(faults.survival_off_by, 0.01), "river"),
    "recruits times the mesh width": (faults.recruits_times_mesh_width, "river"),
    "a dropped route": (faults.dropped_route, "river"),
    "a transposed kernel": (faults.transposed_kernel, "founders"),
    "growth before survival": (faults.growth_before_survival, "founders"),
    "rates at mesh edges": (faults.edges_for_midpoints, "founders"),
    "harvest a year late": (faults.harvest_a_year_late, "river"),
    "YY males sire 5% daughters": (faults.yy_males_sire_daughters, "yy"),
    "a barrier ignored": (faults.barrier_ignored, "river"),
    "dead females spawn": (faults.dead_females_spawn, "yy"),
    "growth's sd 5% high": (faults.growth_spread_off, "yy"),
    "the asymptote 1% high": (faults.asymptote_off, "yy"),
    "weight 1 cm too far on": (faults.weight_by_the_wrong_length, "yy"),
    "no recruits from year 95": (partial(faults.no_recruits_from, 95), "carp"),
    "the few arrivals in a node lost": (partial(faults.arrivals_lost_in, 3), "weir"),
    "no chance in who spawns": (faults.every_female_spawns_a_little, "skipping"),
}
_SURVIVAL_ERRORS = (0.003, 0.001, 0.0005, 0.0003, 0.0001)
_SEEDS = (1, 2, 3)


def _failures(scenario: ibmcarp.Scenario, **options: float) -> list[str]:
    checks = ibmcarp.check(scenario, **options).checks
    return list(dict.fromkeys(checks.query("passed == False")["check"]))


def run(case: Case) -> None:
    scenarios = {
        k: ibmcarp.load(name, changes=changes) for k, (name, changes) in _SCENARIOS.items()
    }
    options = {"seed": 1, "effort": 0.1 if case.quick else 1}
    rows = []
    for name, scenario in scenarios.items():
        failed = _failures(scenario, **options)
        case.require(f"{name} without a fault", not failed, ", ".join(failed) or "no alarm")
    for fault, (plant, name) in _PLANTED.items():
        with plant():
            caught = ", ".join(_failures(scenarios[name], **options))
        rows.append({"fault": fault, "scenario": name, "caught_by": caught})
        case.require(fault, caught, f"caught by {caught}" if caught else "missed")
    case.save_table("faults", pd.DataFrame(rows))
    for name in () if case.quick else ("founders", "grass-carp-yy", "river-harvest"):
        smallest = None
        for error in _SURVIVAL_ERRORS:
            with faults.survival_off_by(error):
                if not all(_failures(ibmcarp.load(name), seed=seed) for seed in _SEEDS):
                    break
            smallest = error
        found = f"{smallest:.2%}" if smallest else f"over {_SURVIVAL_ERRORS[0]:.2%}"
        case.report(
            f"{name}: the smallest survival error caught on {len(_SEEDS)} seeds of {len(_SEEDS)}",
            found,
        )
