"""Scenarios with volunteers: how they behave, what befalls them, and what must hold."""
