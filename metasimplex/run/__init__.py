"""Drives a method against an objective."""
