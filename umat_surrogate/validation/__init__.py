"""How far a material can be trusted: metrics, audits, and checks against the resolved simulation."""
