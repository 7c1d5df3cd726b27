"""What one request, and all of them together, may ask of the server. docs/server.md states these."""

BODY_BYTES = 16 << 20
"""Of a JSON body. A mask of the 25 um mouse atlas takes 12.3 MiB."""
BODY_VALUES = 250_000
"""Of a JSON body, since a parsed value takes far more memory than its text."""
UPLOAD_BYTES = 16 << 30
SILENCE = 60
"""Seconds that a body may pause."""

STEPS = 256
CENTERS = 20_000
DEPTH = 8
"""Of results within VOIs."""
VISITS = 500_000_000
"""The voxels that the steps of one request may go through, if that is more than `PASSES` over the atlas."""
PASSES = 32
REGIONS = 4_096
GRAPH_REGIONS = 1_500
GRAPH_EDGES = 100_000

CELLS = 100_000
PAGE = 100_000
"""Edges or cells in one answer."""
PAGE_VALUES = 1_000_000
POPULATION = 1 << 27
"""The ids of a population for which degrees or sums are made."""

WORKERS = 4
REQUESTS = 64
"""Those in progress or waiting; one more is turned away."""
HELD_BYTES = 4 * BODY_BYTES
"""The bodies of those requests together."""
CACHE_BYTES = 64 << 20
OPEN_JOBS = 16
REMEMBERED_JOBS = 200
