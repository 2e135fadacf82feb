"""The decision core. It has no I/O, no clock and no randomness.

All that it knows is in the `Ledger`, which only facts change. An input and the time go in, and facts
come out, commands among them. So the journal restores it by applying facts, and a replay of the
journal's inputs gives the same facts again.
"""
