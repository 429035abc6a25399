"""The error bars of the parameters of a fit."""
