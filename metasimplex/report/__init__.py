"""Plots of tables and runs, and the page that holds them."""
