"""How each result prints, draws and tabulates itself. `fas.presenting` calls into these."""
