"""The peers' forms of each job. A run imports one module, so it holds only that peer's code."""
