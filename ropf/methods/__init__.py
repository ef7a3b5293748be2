"""The methods: each joins the relaxation, the local solver and the search in its own way."""
