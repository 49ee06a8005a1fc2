"""Test the paper's claims on a simulation. Each verdict follows a rule stated beside it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noma_opt.paper.estimates import Estimate, bootstrap, percentage
from noma_opt.paper.simulation import Simulation
from noma_opt.paper.studies import FLOOR, LONG_RUN, SNRS_DB, SWEEP_SNR_DB
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import PAPER_ANTENNAS, PAPER_USERS
from noma_opt.support.limits import RATE_TOLERANCE

_AT_10_DB = SNRS_DB.index(SWEEP_SNR_DB)


class Claim(NamedTuple):
    """One line of ``claims.md``."""

    claim: str
    paper: str
    ours: str
    verdict: str


def snr_gain(ours: FloatArray, theirs: FloatArray) -> float:
    """Return the mean of the extra SNR, in dB, that ``theirs`` needs for our 5, 10 and 15 dB rates.

    Past the grid, their curve is continued along its end segment.
    """
    snrs = np.array(SNRS_DB, float)
    right = np.clip(np.searchsorted(theirs, ours[1:-1]), 1, len(snrs) - 1)
    slope = np.diff(snrs)[right - 1] / np.diff(theirs)[right - 1]
    return float(np.mean(snrs[right] + slope * (ours[1:-1] - theirs[right]) - snrs[1:-1]))


def paper_claims(run: Simulation) -> list[Claim]:
    """Test each claim as the paper makes it."""
    return [_conflicts(run), _precoders(run), *comparisons(run), *_algorithm(run)]


def _conflicts(run: Simulation) -> Claim:
    beams = run.samples["beams",]
    share = percentage(beams < run.deployment.users)
    verdict = "holds" if share.low <= 87 <= share.high else "fails"
    if (run.deployment.antennas, run.deployment.users) != (PAPER_ANTENNAS, PAPER_USERS):
        verdict = f"claimed only for {PAPER_ANTENNAS} antennas and {PAPER_USERS} users"
    return Claim(
        "Some users share a beam",
        "87% of draws",
        f"{share.show('%')}; {beams.mean():.1f} beams on average",
        verdict,
    )


def _precoders(run: Simulation) -> Claim:
    p1, p2 = (run.samples["spectrum", "snr_db", name] for name in ("noma-p1", "noma-p2"))
    apart = bootstrap(lambda a, b: 100 * np.abs(b / a - 1).max(), p1, p2)
    ours = f"at most {apart.show('%', 2)} apart"
    return Claim("P1 is close to P2 (rule: within 1%)", "very similar", ours, apart.below(1))


def comparisons(run: Simulation, policy: str = "") -> Iterator[Claim]:
    """Test the claims against the reference schemes whose names end in ``policy``."""

    def curves(quantity: str, x: str, *references: str) -> list[FloatArray]:
        names = ("noma-p1", *(name + policy for name in references))
        return [run.samples[quantity, x, name] for name in names]

    gain = bootstrap(snr_gain, *curves("spectrum", "snr_db", "beamspace-mimo"))
    yield Claim("SNR gain over beamspace MIMO", "about 3 dB", gain.show(" dB"), gain.reaches(3))

    lead = bootstrap(lambda a, b: (a - b).min(), *curves("spectrum", "snr_db", "mimo-oma"))
    ours = f"least lead over the SNRs {lead.show(' bit/s/Hz', 2)}"
    yield Claim("Better than MIMO-OMA", "at every SNR", ours, lead.above(0))

    everyone = ("fully-digital", "beamspace-mimo", "mimo-oma")
    lead = bootstrap(
        lambda noma, digital, *rest: (digital - np.max([noma, *rest], axis=0)).min(),
        *curves("spectrum", "snr_db", *everyone),
    )
    ours = f"least lead over the SNRs {lead.show(' bit/s/Hz')}"
    yield Claim("Fully digital is best in spectrum", "at every SNR", ours, lead.above(0))

    ratio = bootstrap(
        lambda noma, digital, *rest: 100 * (digital / np.min([noma, *rest], axis=0)).max(),
        *curves("energy", "snr_db", *everyone),
    )
    ours = f"at most {ratio.show('%')} of the next worst"
    yield Claim("Fully digital is worst in energy", "at every SNR", ours, ratio.below(100))

    growth = bootstrap(
        lambda a, b: (a - b)[-1] - (a - b)[0], *curves("spectrum", "users", "beamspace-mimo")
    )
    counts = run.user_counts
    ours = f"from K = {counts[0]} to {counts[-1]} it grows by {growth.show(' bit/s/Hz')}"
    yield Claim("The gap to beamspace MIMO widens with K", "it widens", ours, growth.above(0))

    saving = bootstrap(
        lambda a, b: 100 * (a[-1] / b[-1] - 1), *curves("energy", "snr_db", "beamspace-mimo")
    )
    ours = f"{saving.show('%')} at 20 dB"
    yield Claim("Energy efficiency over beamspace MIMO", "about 25%", ours, saving.reaches(25))


def _algorithm(run: Simulation) -> Iterator[Claim]:
    short = bootstrap(lambda rate: 100 * (1 - rate[9] / rate[-1]), run.samples["history",])
    ours = f"{short.show('%', 2)} under the rate after {LONG_RUN}"
    yield Claim("Algorithm 1 converges (rule: within 1%)", "in 10 iterations", ours, short.below(1))

    rates = run.samples["user rates",]
    ours = "no draw can meet the minimum rate"
    verdict = "undecided"
    if len(rates):
        held = rates[:, 0] >= FLOOR - RATE_TOLERANCE
        met = int(held.sum())
        low = percentage(held).low
        ours = (
            f"in {met} of {len(rates)} feasible draws (at least {low:.1f}%), lowest rate "
            f"{rates.min():.6f}; {run.draws - len(rates)} of {run.draws} draws are infeasible"
        )
        verdict = "holds where feasible" if met == len(rates) else "fails"
    yield Claim("Every user is above its minimum rate", "1 bit/s/Hz at 20 dB", ours, verdict)


def mean_rates(run: Simulation) -> dict[str, Estimate]:
    """Return each scheme's spectrum efficiency at 10 dB."""
    return {
        key[2]: bootstrap(lambda rates: rates[_AT_10_DB], samples)
        for key, samples in run.samples.items()
        if key[:2] == ("spectrum", "snr_db")
    }


def superposed_rate(run: Simulation) -> Estimate:
    """Return what all but each beam's best-served user get under Algorithm 1, at 10 dB."""
    return bootstrap(float, run.samples["superposed",])
