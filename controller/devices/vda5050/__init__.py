"""VDA 5050 vehicles on a shared track; see docs/vda5050.md.

`adapter` joins the parts: a `driver` for each vehicle, and the `traffic`, which hands out nodes in the
sequence that `routing` finds. A driver reads `states`, works out the vehicle's `whereabouts`, `follow`s
its order, watches its `battery`, keeps a `memory`, and has a `sender` publish its `orders`. The core gets
`reports`, `delays` that say why a vehicle waits, and `signs` of what it knows that the journal does not.
"""
