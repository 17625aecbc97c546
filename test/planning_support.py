"""Sending a problem file's cases through the planner's client."""


def client_arguments(problems):
    """The arguments of `PlannerClient.plan` for the data of a problem file."""
    cases = problems["cases"]
    arguments = {name: problems[name] for name in ("model", "horizon", "duration")}
    arguments["starts"] = [case["start"] for case in cases]
    if problems["model"] == "quadrotor":
        arguments["goals"] = [case["goal"] for case in cases]
        for shape in ("sphere", "cylinder"):
            arguments[f"own_{shape}s"] = [
                [[*o["center"], o["radius"]] for o in case["obstacles"] if o["shape"] == shape]
                for case in cases
            ]
    return arguments
