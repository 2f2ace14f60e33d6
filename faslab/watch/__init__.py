"""The live page of `--watch`: the bench writes on a board, and a server pictures that."""
