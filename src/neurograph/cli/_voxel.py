"""Build a store of voxel connectivity; query it by volume of interest or by region."""

import argparse

from neurograph.cli import _voxel_build, _voxel_query, _voxel_regions
from neurograph.cli._job import Job

# For each action: what adds its arguments, and what runs it. The latter's docstring is its help.
_ACTIONS = {
    "build": (_voxel_build.add_build, _voxel_build.build),
    "cache": (_voxel_build.add_cache, _voxel_build.cache),
    "query": (_voxel_query.add_arguments, _voxel_query.query),
    "regions": (_voxel_regions.add_arguments, _voxel_regions.regions),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for name, (add, work) in _ACTIONS.items():
        action = actions.add_parser(name, help=work.__doc__, description=work.__doc__, allow_abbrev=False)
        action.set_defaults(action=work)
        add(action)


def run(args: argparse.Namespace, job: Job) -> None:
    args.action(args, job)
