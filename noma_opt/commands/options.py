"""Flags that more than one command takes."""

import argparse
from typing import Any

from noma_opt.support.choices import ARRAY_AXES, CHANNEL_MODELS, PRECODERS


def add_system(parser: argparse.ArgumentParser, *, sweep: bool) -> None:
    """Add the flags that pose a problem. With ``sweep``, some take several values."""
    many: dict[str, Any] = {"nargs": "+", "action": "extend"} if sweep else {}
    add = parser.add_argument_group("system").add_argument
    add("--antennas", type=int, metavar="N", help="array size (256, or the file's)")
    users = "32, or all of a smaller file" if sweep else "all of the file's"
    add("--users", type=int, metavar="K", **many, help=f"users a draw ({users})")
    add("--snr-db", type=float, metavar="X", **many, help="mean power a user over noise (20)")
    add("--min-rate", type=float, metavar="R", **many, help="floor in bit/s/Hz (1)")
    add("--precoder", choices=PRECODERS, **many, help="(strongest)")
    add("--channel-model", choices=CHANNEL_MODELS, help="(paper)")
    add("--seed", type=int, metavar="S", help="(0)")

    add = parser.add_argument_group("your own channels").add_argument
    add("--channels", metavar="FILE", help=".mat, .npy, .npz, .h5, a text matrix or a ray list")
    add("--variable", metavar="NAME", help="the array to take, if the file holds several")
    add("--axes", metavar="ORDER", help="the stored order (antennas,users,draws)")
    add("--array-axis", choices=ARRAY_AXES, help="direction of the array, for a ray list (y)")

    add = parser.add_argument_group("physical units, in place of --snr-db").add_argument
    add("--power-dbm", type=float, metavar="P", **many, help="total transmit power")
    add("--noise-dbm", type=float, metavar="N", help="noise power at each user")
    add("--bandwidth-hz", type=float, metavar="B", help="gives the noise, with --noise-figure-db")
    add("--noise-figure-db", type=float, metavar="F", help="over -174 dBm/Hz")
