"""The robustness study: how large a fault can the array bear?"""
