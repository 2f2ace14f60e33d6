"""Virtual coherent radios, which stream without pause and buffer as real ones do."""
