"""A mapping of each kind. Each fits any machine, since its topics or tags name the slot."""

CODES = {"idle": [0], "working": [1], "done": [2], "failed": [3], "fault": [9]}

MAPPINGS = {
    "packml": {"preset": "packml", "prefix": "plant/{slot}"},
    "mtconnect": {
        "preset": "mtconnect",
        "device": "uuid-{machine}",
        "item": "exec{number}",
        "will": {"topic": "MTConnect/Probe/agent-{machine}/Availability", "payload": "UNAVAILABLE"},
        "start": {"topic": "dnc/{slot}/run/{part}", "payload": {"product": "{product}", "op": "{step}"}},
    },
    "mtconnect_streams": {
        "preset": "mtconnect-streams",
        "device": "uuid-{machine}",
        "item": "exec{number}",
        "start": {"topic": "dnc/{slot}/run", "payload": "RUN {id} {part}"},
    },
    "gateway": {
        "preset": "gateway",
        "tag": "Line1.{slot}.State",
        **CODES,
        "start": {"topic": "iotgateway/write", "payload": [{"id": "Line1.{slot}.Start", "v": True}]},
        "reset": {"topic": "iotgateway/write", "payload": [{"id": "Line1.{slot}.Start", "v": False}]},
    },
    "own_json": {
        "topic": "own/{slot}",
        "path": "units.0.state",
        **CODES,
        "start": {"topic": "own/{slot}/go", "payload": {"job": "{id}", "part": "{part}"}},
    },
    "run_signal": {
        "topic": "io/{slot}/running",
        "idle": [False],
        "working": [True],
        "done": [False],
        "on_change": True,
        "start": {"topic": "io/{slot}/start", "payload": True},
    },
    "self_starting": {"topic": "auto/{slot}", "idle": ["wait"], "working": ["run"], "done": ["end"]},
    "self_starting_mtconnect": {"preset": "mtconnect", "device": "auto-{slot}", "item": "exec"},
}

# By preset, groups of habits that exclude each other. With no instanceId, a value from before both a step of
# the clock and a restart of the agent looks new, and the simulated line would replay such values.
HABITS = {
    "packml": [[(order, *own) for order in ("names", "names_last") for own in ((), ("own_numbers",))]],
    "mtconnect": [[("waits",)], [("brief_done",)], [("clock_steps",), ("agent_restarts",)]],
    "mtconnect-streams": [
        [(habit,)] for habit in ("waits", "brief_done", "clock_steps", "agent_restarts", "late_samples")
    ],
}


def mapped(tables, **kinds):
    """The tables, with each named machine given that kind of mapping."""
    machines = {name: tables["machines"][name] | {"mapping": MAPPINGS[kind]} for name, kind in kinds.items()}
    return tables | {"machines": tables["machines"] | machines}
