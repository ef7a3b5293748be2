"""Reactive optimal power flow with a proved gap to the global optimum."""
