"""The methods: each joins the relaxation, the local solver and branch and bound in its own way."""
