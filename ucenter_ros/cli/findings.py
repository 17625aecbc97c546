"""What `ucenter doctor` finds, and how it is printed."""

from collections.abc import Iterable
from typing import NamedTuple


class Finding(NamedTuple):
    """`ok`; `note`, for what only some uses need; or `FAIL`."""

    verdict: str
    subject: str
    text: str
    remedy: str = ""


def show(findings: Iterable[Finding]) -> int:
    """Print each as it comes, and return the exit code."""
    failures = 0
    for finding in findings:
        print(f"{finding.verdict:<5} {finding.subject:<13} {finding.text}", flush=True)
        if finding.remedy:
            print(f"{'':<19} -> {finding.remedy}", flush=True)
        failures += finding.verdict == "FAIL"
    print(f"{failures} failed" if failures else "nothing failed")
    return 1 if failures else 0
