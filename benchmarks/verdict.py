"""Does NOMA help? Race it against scheduling and optimised vectors, at the same effort.

Each study is a run folder under DIR, so the same command resumes, and more draws extend it. The
tables go to standard output, and leads.png to DIR. The first draws are run again at twice the
effort. A lead is a tie if it is smaller than what that changes, or if its interval includes 0.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from noma_opt import run_study
from noma_opt.paper.estimates import Estimate, bootstrap
from noma_opt.report.formats import markdown_table
from noma_opt.report.style import line_style, themed

USERS = 32
CHAINS = [32, 16, 11, 8]
# The edge of the cell hears about 3 dB of its share of the power, and the nearest users 40 dB.
NEAR_AND_FAR = {"ring": (10, 200), "path_loss_exponent": 3, "power_dbm": 40, "noise_dbm": -90}
BEAMS = {"fixed beams": None, "beams for each slot": True}
LEAST_LEAD = 1.0  # per cent: about the most that twice the effort changes in any case
FEWEST_DRAWS = 3  # that both schemes must serve, for a lead to be shown


class Lead(NamedTuple):
    """NOMA's lead in per cent, over the draws that both serve; and how many each serves."""

    estimate: Estimate | None
    doubled: float  # what twice the effort adds to it, in points
    uncertainty: float  # the most that twice the effort changes either scheme, in per cent
    served: tuple[int, ...]

    def __str__(self) -> str:
        served = f"serve {self.served[0]} and {self.served[1]}"
        if self.estimate is None:
            return served
        value, low, high = self.estimate
        is_tie = bool(abs(value) < max(self.uncertainty, LEAST_LEAD) or low <= 0 <= high)
        text = f"{value:+.1f} ({low:+.1f} to {high:+.1f}){', a tie' * is_tie}"
        return f"{text}; doubled {self.doubled:+.1f}, unsure {self.uncertainty:.1f}; {served}"


def cases(factory: str | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each case's name and settings. The rest are the paper's."""
    yield "minimum rate 0.25", {"antennas": 64, "min_rate": 0.25}
    yield "minimum rate 1", {"antennas": 64, "min_rate": 1}
    yield "near and far, minimum rate 0.25", {"antennas": 64, "min_rate": 0.25} | NEAR_AND_FAR
    yield "near and far, minimum rate 1", {"antennas": 64, "min_rate": 1} | NEAR_AND_FAR
    if factory:
        yield "factory, minimum rate 1", {"channels": factory, "min_rate": 1}


def rates(
    name: str, schemes: list[str], asked: argparse.Namespace, **settings: Any
) -> pd.DataFrame:
    """Return the sum rates by RF chains and draw, with NaN in outage."""
    settings = {"draws": asked.draws, "jobs": asked.jobs, "out": asked.folder / name} | settings
    rows = run_study(schemes=schemes, users=USERS, **settings)
    rows["sum_rate"] = rows["sum_rate"].where(rows["feasible"])
    return rows.pivot(index=["rf_chains", "draw"], columns="allocator", values="sum_rate")


def per_cent(ours: Any, theirs: Any) -> Any:
    return 100 * (ours / theirs - 1)


def leads(
    name: str, pair: list[str], asked: argparse.Namespace, **settings: Any
) -> dict[int, Lead]:
    """Return the lead of the first scheme over the second, for each number of RF chains."""
    usual = rates(name, pair, asked, **settings)[pair]
    doubled = [f"{scheme}:effort=2" if "search" not in scheme else scheme for scheme in pair]
    longer = rates(name, doubled, asked, **settings, draws=asked.doubled_draws)[doubled]
    found = {}
    for chains in settings["rf_chains"]:
        own = usual.loc[chains]
        both = own.dropna().to_numpy()
        means = pd.concat([own, longer.loc[chains]], axis=1).dropna().mean().to_numpy()
        found[chains] = Lead(
            bootstrap(per_cent, *both.T) if len(both) >= FEWEST_DRAWS else None,
            per_cent(*means[2:]) - per_cent(*means[:2]),
            np.abs(per_cent(means[2:], means[:2])).max(),
            tuple(own.count()),
        )
    print(f"{name}: mean sum rates where served\n{usual.groupby('rf_chains').mean().round(1)}\n")
    return found


def show(title: str, table: dict[str, dict[int, Lead]]) -> None:
    chains = next(iter(table.values()))
    lines = [[name, *map(str, line.values())] for name, line in table.items()]
    print(markdown_table([title, *(f"{n} chains" for n in chains)], lines), end="\n\n", flush=True)


def draw(tables: dict[str, dict[str, dict[int, Lead]]], path: Path) -> None:
    with themed():
        figure = Figure(figsize=(6.0, 2.7), layout="constrained")
        panels = figure.subplots(1, len(tables), sharey=True)
        for axes, (title, table) in zip(panels, tables.items(), strict=True):
            for number, (name, line) in enumerate(table.items()):
                shown = {USERS / n: lead.estimate for n, lead in line.items() if lead.estimate}
                value, low, high = np.reshape(list(shown.values()), (-1, 3)).T
                places = np.array(list(shown)) + 0.03 * (number - 2)
                spread = np.abs([value - low, high - value])
                axes.errorbar(places, value, spread, label=name, **line_style(number))
            axes.set(
                title=title.capitalize(), xlabel="Users for each RF chain", xticks=[1, 2, 3, 4]
            )
        panels[0].set_ylabel("NOMA's lead in sum rate (%)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.savefig(path, dpi=170)


def scheduling(asked: argparse.Namespace) -> None:
    tables = {}
    for title, per_slot in BEAMS.items():
        tables[title] = {
            name: leads(
                f"{name}, {title}",
                ["noma-scheduled", "scheduled"],
                asked,
                **settings,
                rf_chains=CHAINS,
                beams_per_slot=per_slot,
            )
            for name, settings in cases(asked.factory)
        }
        show(title, tables[title])
    draw(tables, asked.folder / "leads.png")


def one_slot(asked: argparse.Namespace) -> None:
    """Race NOMA without scheduling, against rivals with and without it."""
    settings = {"antennas": 64, "min_rate": 0.5, "rf_chains": [32, 24, 16]}
    pairs = [["noma-joint", "sdma"], ["rsma", "sdma"], ["noma-search", "scheduled"]]
    show("one slot", {" over ".join(x): leads("one slot", x, asked, **settings) for x in pairs})


def paper(asked: argparse.Namespace) -> None:
    """Race the paper's own NOMA, which has no search, in the paper's cell and in a denser one."""
    for antennas, chains in ((256, None), (64, 24)):
        settings = {"antennas": antennas, "rf_chains": chains}
        found = rates(f"paper, {antennas}", ["noma", "scheduled"], asked, **settings)
        lead = bootstrap(per_cent, *found[["noma", "scheduled"]].dropna().to_numpy().T)
        print(f"{settings}: noma over scheduled {lead.show('%')}; served {found.count().to_dict()}")


def main() -> None:
    parts = {part.__name__: part for part in (one_slot, paper, scheduling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--doubled-draws", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--factory", metavar="FILE", help="the factory's channels")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    asked = parser.parse_args()
    for name in asked.only:
        parts[name](asked)


if __name__ == "__main__":
    main()
