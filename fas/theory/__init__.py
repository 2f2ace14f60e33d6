"""The paper's theorems and diagnostics, for any layout."""
