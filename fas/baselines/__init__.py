"""What the paper compares: its arrays, and its estimators as it describes them."""
