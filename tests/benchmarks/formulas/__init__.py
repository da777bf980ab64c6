"""The speed and size of formulas. `python -m tests.benchmarks.formulas` prints the tables, on Linux."""

import sys

from tests.benchmarks.formulas import against_peers, aims, families, peers, problems


def _load_code():
    """Use each tool once, so that no trial pays for the imports that a first call makes."""
    member = families.cocozza()
    for measure in problems.QUANTITIES.values():
        measure(member.declare())
    families.one_out_of(3).declare().subs({"lam": 0.1, "mu": 1}).reliability.formula()
    if any(peer.name == "Storm" and peer.is_present for peer in peers.PEERS):
        import stormpy  # noqa: F401


def main():
    # The exact answers at the test point have thousands of digits.
    sys.set_int_max_str_digits(0)
    _load_code()
    against_peers.main()
    aims.main()
