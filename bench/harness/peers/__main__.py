"""Runs one peer function, named with its job and arguments in one JSON argument."""

import importlib
import json
import sys

from .job import Job

name, settings, arguments = json.loads(sys.argv[1])
module, function = name.split(".")
getattr(importlib.import_module(f"{__package__}.{module}"), function)(Job(**settings), **arguments)
