"""The flight of `links`, on poses alone: slow ones, noisy ones, and ones stamped on arrival."""

from flight import Link, seeds
from links import BOTH, heading, past_the_pole

from ucenter_ros.sim.plants.rotors import Truth

CASES = {
    "exact poses at 10 Hz": (Link(10), 0.0),
    "noisy poses at 30 Hz": (Link(30), 0.5),
    "noisy poses at 100 Hz": (Link(100), 0.5),
    "100 Hz, stamped up to 20 ms late": (Link(100, jitter=0.02, stamped_on_arrival=True), 0.1),
    "100 Hz, stamped up to 40 ms late": (Link(100, jitter=0.04, stamped_on_arrival=True), 0.1),
    "30 Hz, stamped up to 30 ms late": (Link(30, jitter=0.03, stamped_on_arrival=True), 0.1),
}


def run(options):
    heading()
    parameters = {"odom.derive_twist": "both"} | options.parameters
    return all([
        past_the_pole(
            name, parameters, Truth(noise=noise, seed=seed), via, link._replace(poses_only=True)
        )
        for name, (link, noise) in CASES.items()
        for via in BOTH
        for seed in seeds(options, 1)
        if options.only in f"{name} {via}"
    ])  # fmt: skip
