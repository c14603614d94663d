"""The authors' published results, from github.com/ZfyInfonet/SRP at d419ede. They are only ever compared with."""

from reliplace.simulation.paper.catalogue import SWEEPS, Point

# Mean failures in 100 requests, for each value of the sweep in turn.
_FAILURES = {
    "protected": {"Grd": [21.17], "Grd-B": [9.42], "RRSP": [12.04], "DAIP": [4.5], "SRP": [0.79]},
    "shared": {"Grd": [19.16], "Grd-B": [8.26], "RRSP": [10.68], "DAIP": [4.07], "SRP": [0.9], "SRP-S": [0.83]},
    "random-backups": {"Grd": [23.26], "Grd-B": [11.92], "RRSP": [13.47], "DAIP": [9.26], "SRP": [2.97]},
    "edge-probability": {
        "Grd": [23.33, 22.93, 23.11, 23.1, 21.97, 22.27],
        "Grd-B": [11.68, 11.0, 11.0, 10.31, 10.21, 9.71],
        "RRSP": [15.04, 13.76, 13.62, 12.54, 12.37, 12.4],
        "DAIP": [6.7, 6.11, 5.73, 5.13, 4.72, 4.75],
        "SRP": [1.36, 1.34, 0.97, 0.95, 1.07, 0.94],
    },
    "node-count": {
        "Grd": [22.0, 21.81, 22.29, 21.66, 21.91, 21.7, 21.18],
        "Grd-B": [12.43, 10.33, 9.9, 9.13, 9.17, 8.28, 8.06],
        "RRSP": [17.85, 14.26, 12.53, 11.63, 11.27, 11.55, 10.82],
        "DAIP": [7.32, 5.66, 4.8, 4.41, 4.11, 4.27, 3.99],
        "SRP": [4.48, 1.99, 1.23, 0.91, 0.77, 0.88, 0.85],
    },
    "cpu-scale": {
        "Grd": [18.53, 10.26, 3.28, 1.57, 0.91],
        "Grd-B": [5.47, 2.99, 1.14, 0.47, 0.3],
        "RRSP": [14.11, 8.02, 3.03, 1.47, 0.87],
        "DAIP": [4.59, 2.08, 0.6, 0.29, 0.18],
        "SRP": [2.43, 0.83, 0.34, 0.09, 0.07],
    },
    "bandwidth-scale": {
        "Grd": [23.15, 16.74, 10.85, 7.23, 5.5],
        "Grd-B": [9.74, 7.92, 5.67, 3.97, 2.92],
        "RRSP": [12.9, 15.12, 15.38, 13.0, 10.33],
        "DAIP": [5.36, 4.82, 3.87, 3.15, 2.59],
        "SRP": [1.79, 2.15, 2.31, 2.6, 2.44],
    },
}

BANDWIDTH = {"Grd": 818, "Grd-B": 2626, "RRSP": 929, "DAIP": 3975, "SRP": 16304}
"""MB a second at the last step, with protected paths."""


def failures(point: Point, algorithm: str) -> float | None:
    values = _FAILURES.get(point.experiment, {}).get(algorithm)
    return values[0 if point.x is None else SWEEPS[point.experiment].values.index(point.x)] if values else None
