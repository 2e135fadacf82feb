"""How the behavioural suite's cell is written for each protocol.

Each function changes the tables of a cell whose machines are A, B, C and D, and whose vehicles are
agv1 and agv2.
"""


def native(tables):
    return tables


PROTOCOLS = [native]
