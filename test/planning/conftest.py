import pytest

from ucenter_ros.cli.main import main
from ucenter_ros.planning.planner import Planner


@pytest.fixture(scope="session")
def planner():
    """One for all these tests, so that each shape is made ready once."""
    return Planner()


@pytest.fixture
def ucenter(planner, monkeypatch, capsys):
    """Runs the command in this process, on the shared planner: (exit code, all that it printed)."""
    monkeypatch.setattr("ucenter_ros.planning.planner.Planner", lambda method, workers: planner)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, "".join(capsys.readouterr())

    return run
