"""Mappings: what machines' own messages mean, and what starts them."""
