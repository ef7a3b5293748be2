"""What may move. Each kind of control is one file behind `kind.Kind`, and `controls` is all that the solvers see."""
