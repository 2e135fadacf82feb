"""Shares a test's cases out among the protocols, where running every pair would take too long."""

from collections import defaultdict


def left_out(items):
    """Under `mark.rotate(name, always=...)`, each case and each value of that parameter still runs."""
    functions = defaultdict(list)
    for item in items:
        mark = item.get_closest_marker("rotate")
        if mark and hasattr(item, "callspec") and mark.args[0] in item.callspec.params:
            others = dict(item.callspec.params)
            value = others.pop(mark.args[0])
            if value != mark.kwargs.get("always"):
                functions[item.path, item.originalname].append((item, value, repr(others)))
    for turn, rows in enumerate(functions.values()):
        _, values, cases = (list(dict.fromkeys(column)) for column in zip(*rows, strict=True))
        period = min(len(values), len(cases))
        for item, value, case in rows:
            if (values.index(value) + turn - cases.index(case)) % period:
                yield item
