"""Engines give the verbs of `contracts.timeline` their meaning."""
