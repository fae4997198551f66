"""Result tables, diagnostics, the archive and the report."""
