"""What the planner is measured against. docs/benchmarks-planner.md says where each figure comes from."""


def _numbered(pattern: str, first: int, figures: list[int]) -> dict[str, int]:
    return {pattern.format(n): figure for n, figure in enumerate(figures, first)}


PAPER_POLICIES = (("rp2", False), ("rp4", False), ("rp5", False), ("rp5", True))
PAPER_METHOD = {
    "9j8m": (1266, 976, 949, 926),
    "12j11m": (1876, 1674, 1464, 1310),
    "12j6m": (2988, 2281, 2281, 1969),
}
PAPER_EXACT = {"9j8m": 815, "12j11m": 1042, "12j6m": 1366}
OPTIMA = {
    "ft06": 69,
    **_numbered("la{:02}", 1, [881, 900, 808, 859, 732]),
    **_numbered("la{}", 16, [1148, 968, 1077, 1102, 1118]),
}
LAWRENCE_TRIAL = {
    **_numbered("la{}", 21, [1471, 1328, 1475, 1402, 1409, 1866, 1905, 1912, 1798, 1898]),
    **_numbered("la{}", 31, [2691, 2914, 2586, 2669, 2770, 1658, 1836, 1606, 1686, 1690]),
}
TAILLARD_TRIAL = {"ta31": 3060, "ta51": 5043, "ta71": 11380}
RIVALS = ("la06", "la11", "la21", "la26", "la31", "la36")
BILGE_ULUSOY = {
    **_numbered("ex1{}", 1, [148, 122, 129, 169]),
    **_numbered("ex2{}", 1, [148, 108, 113, 163]),
    **_numbered("ex3{}", 1, [154, 111, 118, 176]),
    **_numbered("ex4{}", 1, [174, 142, 142, 197]),
    **_numbered("ex5{}", 1, [132, 107, 113, 155]),
}
REAL = {"pallet-pool": 1572.75, "rail-1": 28702.5, "rail-2": 28617.5, "tender": 1980, "two-arms": 630}
SHIFTS = {"pallet-pool-nights": 1887.76, "changeover": 749.5}
SHIFTS_START = "2027-01-04T06:00:00+01:00"
XING = _numbered(
    "in{:02}", 1, [280, 377, 483, 587, 224, 321, 396, 494, 168, 242, 309, 373, 158, 221, 276, 346]
)
