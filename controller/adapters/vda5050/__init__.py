"""VDA 5050 vehicles on a shared track; see docs/vda5050.md.

`adapter` joins the parts: a `pilot` for each vehicle, which reads `states`, writes `orders` and keeps
a `memory`, and the `traffic` that hands out nodes in the sequence that `routing` finds.
"""
