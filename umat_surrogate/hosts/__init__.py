"""Any Material inside other solvers."""
