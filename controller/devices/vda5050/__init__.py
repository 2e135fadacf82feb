"""VDA 5050 vehicles on a shared track; see docs/vda5050.md.

`adapter` joins the parts: a `driver` for each vehicle, and the `traffic`, which hands out nodes in the
sequence that its `routing` finds. A driver reads `states`, works out the vehicle's `location` and
`order_progress`, watches its `battery`, keeps a `memory`, and has a `sender` publish what `order_writer`
writes. The core gets `reports`, `delays` that say why a vehicle waits, and `signs` of what the journal lacks.
"""
