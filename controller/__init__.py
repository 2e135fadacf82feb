"""The daemon. `node` joins the parts below, and `daemon` runs it on a broker."""
