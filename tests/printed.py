"""Small studies, and ways to read the tables that they print."""

import html
import re
from functools import cache

from noma_opt.study.run.study import results_of
from noma_opt.study.settings import make_settings
from noma_opt.support.terminal import Terminal

SMALL = {"antennas": 16, "users": 6, "min_rate": 0.5, "draws": 12}
CROWDED = {
    "antennas": 8,
    "users": 12,
    "min_rate": 0.2,
    "draws": 12,
    "precoder": "svd",
    "sic": "assumed",
}


def study(**settings):
    return results_of(make_settings(settings), Terminal(bar=False))


def words(text):
    return " ".join(text.split())


def page_text(folder):
    """Return the words of a folder's report."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return words(html.unescape(re.sub(r"<[^>]*>", " ", page)))


def cells(text, name, table=0):
    return [line.split() for line in text.splitlines() if line.startswith(f"{name} ")][table]


@cache
def two_way_sweep():
    grid = {"users": [8, 12], "snr_db": [5, 10, 15, 20]}
    return study(**CROWDED | grid, allocators=["global", "kkt-newton", "equal"])
