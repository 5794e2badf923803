"""Studies that run the main joins again, on other data or in another way."""

from collections.abc import Iterator
from dataclasses import replace

from ..inputs import DISTRIBUTIONS, Inputs
from ..model import OURS, Case, Contender, Pipeline, Target
from ..targets import ratio, time_ratio
from . import joins

# Each join with a peer that is the fastest on clustered data, or close to it.
JOINS = {joins.points_in_polygons: "DuckDB", joins.polygons: "DuckDB", joins.within: "SciPy"}


def named(case: Case, name: str) -> Contender:
    return next(contender for contender in case.contenders if contender.name == name)


def blocking(inputs: Inputs) -> Iterator[Case]:
    for workload in JOINS:
        case = next(workload(inputs))
        ours = named(case, OURS)
        forms = [replace(form, blocking=True) for form in ours.forms if isinstance(form, Pipeline)]
        target = time_ratio("Time against a blocking run", OURS, "blocking", 1.2)
        yield Case(case.title, case.columns, [ours, Contender("blocking", forms)], [target])


def distributions(inputs: Inputs) -> Iterator[Case]:
    for workload, peer in JOINS.items():
        contenders, targets = [], []
        for distribution in DISTRIBUTIONS[1:]:
            case = next(workload(replace(inputs, distribution=distribution)))
            ours, theirs = (
                Contender(f"{name}, {distribution}", named(case, name).forms[:1], distribution)
                for name in (OURS, peer)
            )
            contenders += [ours, theirs]
            speedup = ratio(theirs.name, ours.name, lambda result: result.seconds)
            targets.append(Target(f"Speed against {theirs.name}", speedup, 3, at_least=True))
        yield Case(case.title, case.columns, contenders, targets)
