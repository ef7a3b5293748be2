"""What the search can do with a node whose gap is open. Each rule is one object, and `branching` lists them."""
