"""Does NOMA help? Race it against scheduling and optimised vectors, on equal terms.

Each study is a run folder under DIR, so the same command resumes, and more draws extend it. The
tables go to standard output, and rf-chains.png, one-slot.png, leads.png and csi-error.png to DIR.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from noma_opt import plot_study, run_study
from noma_opt.paper.estimates import Estimate, bootstrap
from noma_opt.report.digits import number
from noma_opt.report.formats import markdown_table
from noma_opt.report.overview import Overview
from noma_opt.report.style import finish, line_style, new_axes, themed

CHEAP = ["noma", "noma-search", "scheduled", "beamspace-mimo-mmse"]
# Every user gets its minimum rate in the one slot, as it must if it cannot wait for its turn.
ONE_SLOT = ["noma-search", "noma-joint", "sdma", "rsma"]
EVERY = [*CHEAP, "noma-scheduled", *ONE_SLOT[1:]]
UNDER_ERROR = ["noma", "noma-search", "scheduled", "noma-joint", "sdma", "rsma"]
# NOMA, and a rival with the same freedoms or more. The last three are drawn.
PAIRS = [
    ("noma", "scheduled"),
    ("noma-joint", "scheduled"),
    ("noma-joint", "rsma"),
    ("noma-search", "scheduled"),
    ("noma-scheduled", "scheduled"),
    ("noma-joint", "sdma"),
]
# The edge of the cell hears about 3 dB of its share of the power, and the nearest users 40 dB.
NEAR_AND_FAR = {"ring": (10, 200), "path_loss_exponent": 3, "power_dbm": 40, "noise_dbm": -90}


def studies(factory: str | None) -> Iterator[tuple[str, list[str], dict[str, Any]]]:
    """Yield each study's name, schemes and settings. The rest are the paper's: 32 users, 20 dB."""
    dense = {"antennas": 64}
    yield "rf-chains", CHEAP, dense | {"rf_chains": [12, 16, 20, 24, 28, 32]}
    # Nobody gives every user 1 bit/s/Hz at 0 dB.
    levels = {"snr_db": [0, 5, 10, 15, 20], "min_rate": 0.1}
    yield "snr", CHEAP[:3], {"antennas": [64, 256]} | levels  # these three take as many RF chains
    yield "one-slot", ONE_SLOT, dense | {"rf_chains": [12, 16, 24, 32], "min_rate": 0.5}
    yield "256-antennas", EVERY, {}
    yield "64-antennas", EVERY, dense | {"rf_chains": [16, 24]}
    yield "0-dB", EVERY, dense | {"rf_chains": 24, "snr_db": 0, "min_rate": 0.1}
    yield "near-and-far", EVERY, dense | NEAR_AND_FAR | {"rf_chains": 24, "min_rate": 0.25}
    errors = {"csi_error_db": [-30, -20, -10], "min_rate": 0.5}
    yield "csi-error", UNDER_ERROR, dense | {"rf_chains": [16, 24]} | errors
    if factory:
        yield "factory", EVERY, {"channels": factory}


def lead(ours: pd.Series, theirs: pd.Series) -> Estimate:
    """Return how much more the first carries, in per cent, with a paired interval."""
    with np.errstate(all="ignore"):  # a rival may serve no draw of a resample
        return bootstrap(lambda a, b: 100 * (a / b - 1), ours.to_numpy(), theirs.to_numpy())


def shown(ours: pd.Series, theirs: pd.Series) -> str:
    return lead(ours, theirs).show("%") if theirs.any() else "-"


def report(name: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Print a study's means and leads. Return each setting's sum rates, which are 0 in outage."""
    study, found, means, leads = Overview(rows), {}, [], []
    for setting, own in study.scored.groupby("setting"):
        where = study.describe(setting, study.swept)
        if true := own["csi_error_db"].notna().all():
            own = own.assign(served=own["true_sum_rate"].where(own["feasible"], 0.0))
        served = own.pivot(index="draw", columns="allocator", values="served")
        found[", ".join(filter(None, [name.replace("-", " "), where]))] = served
        for line in study.summary[study.summary["setting"] == setting].itertuples():
            figures = (line.served_value, 100 * line.outage, line.sum_capacity, line.rf_chains_used)
            if true:
                figures += (served[line.allocator].mean(), 100 * line.user_outage)
            means.append([where, line.allocator, *(number(x, ".1f") for x in figures), line.note])
        for pair in (list(pair) for pair in PAIRS if set(pair) <= set(served)):
            every = served[pair]
            both = every[(every > 0).all(axis=1)]
            texts = [shown(each[pair[0]], each[pair[1]]) for each in (every, both)]
            leads.append([where, *pair, *texts, str(len(both))])
    print(f"## {name}: {study.shared}; {study.draws_text}\n")
    header = ["setting", "scheme", "sum rate, outage as 0", "outage (%)", "sum capacity"]
    header += ["RF chains", *["true sum rate, outage as 0", "user outage (%)"] * int(true)]
    print(markdown_table([*header, "note"], means), end="\n\n")
    if true:
        print("The first sum rate is the planned one. The leads are in true sum rate.\n")
    header = ["setting", "scheme", "against", "lead, outage as 0", "lead where both serve"]
    print(markdown_table([*header, "such draws"], leads), end="\n\n", flush=True)
    return found


def draw_leads(cases: dict[str, pd.DataFrame], path: Path) -> None:
    """Draw NOMA's lead in each case, on the draws that both schemes serve."""
    with themed():
        figure, axes = new_axes("NOMA's lead in sum rate (%)", "", 0.7 + 0.36 * len(cases))
        for turn, (ours, theirs) in enumerate(PAIRS[-3:]):
            style = line_style(turn + 1) | {"linestyle": "none"}
            label = f"{ours} over {theirs}"
            for place, served in enumerate(cases.values()):
                both = served.reindex(columns=[ours, theirs])
                if len(both := both[(both > 0).all(axis=1)]):
                    value, low, high = lead(both[ours], both[theirs])
                    spread, y = np.abs([[value - low], [high - value]]), place + 0.25 * (turn - 1)
                    axes.errorbar(value, y, xerr=spread, fmt="none", ecolor=style["color"])
                    axes.plot(value, y, label=label, **style)
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set_xscale("symlog", linthresh=5, linscale=1.5)
        axes.xaxis.set_major_formatter(lambda x, _: f"{x:g}".replace("-", "−"))
        low, high = axes.get_xlim()
        ticks = (-50, -20, -5, -2, 0, 2, 5, 20, 50, 200)
        axes.set_xticks([x for x in ticks if low <= x <= high])
        axes.set_yticks(range(len(cases)), [name.replace(", ", ",\n") for name in cases])
        axes.set_ylim(len(cases) - 0.5, -0.5)
        axes.grid(visible=False, axis="y")
        axes.hlines(np.arange(len(cases) - 1) + 0.5, low, high, color="0.88", linewidth=0.4)
        axes.set_xlim(low, high)
        finish(figure).savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--factory", metavar="FILE", help="the factory's channels")
    parser.add_argument("--only", nargs="+", metavar="STUDY", help="run only these studies")
    parser.add_argument("--without", nargs="+", default=[], choices=EVERY, metavar="SCHEME")
    asked = parser.parse_args()
    plans = {name: plan for name, *plan in studies(asked.factory)}
    if unknown := set(asked.only or ()) - set(plans):
        parser.error(f"no study is called {', '.join(unknown)}; there are {', '.join(plans)}")

    cases = {}
    for name in asked.only or plans:
        schemes, settings = plans[name]
        racing = [scheme for scheme in schemes if scheme not in asked.without]
        running = {"draws": asked.draws, "jobs": asked.jobs, "out": asked.folder / name}
        rows = run_study(schemes=racing, **settings, **running)
        found = report(name, rows)
        if schemes == EVERY:
            cases |= found
        elif "csi_error_db" in settings:
            plot_study(rows)["true_sum_rate_vs_csi_error_db"].savefig(asked.folder / f"{name}.png")
        elif "rf_chains" in settings:
            plot_study(rows)["sum_rate_vs_rf_chains"].savefig(asked.folder / f"{name}.png")
    if cases:
        draw_leads(cases, asked.folder / "leads.png")


if __name__ == "__main__":
    main()
