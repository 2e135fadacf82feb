"""Every way to put one wrong value into a document."""

from datetime import date

WRONG = [
    None,
    True,
    -1,
    0,
    1.5,
    10**400,
    float("inf"),
    "",
    "\x1b[2J" * 500,
    "\ud800",
    [],
    [[]],
    {},
    {"": {}},
    date.max,
]


def mutations(node):
    if isinstance(node, dict):
        for key, value in node.items():
            rest = {other: entry for other, entry in node.items() if other != key}
            yield rest
            yield {**rest, "\x1b\ud800": value}
            yield from ({**node, key: wrong} for wrong in (*WRONG, *mutations(value)))
    elif isinstance(node, list):
        for index, value in enumerate(node):
            yield from ([*node[:index], wrong, *node[index + 1 :]] for wrong in (*WRONG, *mutations(value)))
