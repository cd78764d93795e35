"""Strain paths: generators, data-set files and the point driver."""
