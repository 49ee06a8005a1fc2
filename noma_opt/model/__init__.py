"""Rates, SIC order, scaling and feasibility: what every solver builds on."""
