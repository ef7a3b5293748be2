"""Lower bounds from a local solution's multipliers, without a conic solve. `docs/method/proof.md` has the idea."""
