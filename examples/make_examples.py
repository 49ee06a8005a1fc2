"""Write the example files. They are made up; the channels are four users' at 16 antennas."""

import csv
import math
from pathlib import Path

import numpy as np
import scipy.io

from noma_opt import read_channels

HERE = Path(__file__).parent
ANTENNAS = 16
# user, power at the whole array (dBm), phase, departure azimuth and elevation (degrees).
# Users 1 and 2 share a beam.
RAYS = [
    (1, -58.2, 31.5, 11.0, -8.5),
    (1, -69.4, -120.25, -47.5, 3.0),
    (2, -64.7, 152.0, 12.5, -5.5),
    (2, -75.1, 12.75, 63.0, 10.5),
    (3, -61.3, -75.5, -33.5, -12.0),
    (3, -72.8, 98.0, 28.5, 6.5),
    (4, -66.9, 5.25, 44.0, -3.5),
    (4, -77.6, -160.5, -9.0, 14.0),
]
# A file gives the power at each antenna.
RAYS = [
    (user, round(power - 10 * math.log10(ANTENNAS), 4), *angles) for user, power, *angles in RAYS
]

with (HERE / "rays.csv").open("w", newline="") as file:
    header = ("user", "power_dbm", "phase_deg", "aod_deg", "elevation_deg", "sent_dbm")
    csv.writer(file, lineterminator="\n").writerows([header, *((*ray, 30) for ray in RAYS)])

blocks: dict[int, str] = {}
for user, power, phase, azimuth, elevation in RAYS:
    line = f"{phase} 5e-08 {power} {azimuth + 180} {-elevation} {azimuth} {elevation}\n"
    blocks[user] = blocks.get(user, "") + line
(HERE / "rays_ue.txt").write_text("<ue>\n".join(blocks.values()))

channels = read_channels(HERE / "rays.csv", antennas=ANTENNAS).channels
scipy.io.savemat(HERE / "channels.mat", {"H": channels, "carrier_hz": 60e9})
np.save(HERE / "channels.npy", channels)
rows = [",".join(f"{h.real:.10g}{h.imag:+.10g}i" for h in row) + "\n" for row in channels]
(HERE / "channels.csv").write_text("".join(rows))

# Ten interference channels of five links, receivers by transmitters by draws.
scipy.io.savemat(HERE / "gains.mat", {"G": np.random.default_rng(0).exponential(size=(5, 5, 10))})
