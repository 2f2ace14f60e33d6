"""The bench of `faslab init --template gantry`."""

import tomllib

import faslab
from faslab.setup.loading import example_text


def gantry(values=None):
    return faslab.Setup.from_document(tomllib.loads(example_text("gantry")), values)
