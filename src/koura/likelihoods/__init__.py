"""How data are scored, drawn and turned into residuals."""
