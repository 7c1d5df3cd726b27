"""Build a store of voxel connectivity; query it by volume of interest or by region."""

import argparse

from neurograph.cli import _voxel_build, _voxel_query, _voxel_regions
from neurograph.cli._actions import Action, add_actions
from neurograph.cli._actions import run as run

_ACTIONS: dict[str, Action] = {
    "build": (_voxel_build.add_build, _voxel_build.build),
    "cache": (_voxel_build.add_cache, _voxel_build.cache),
    "query": (_voxel_query.add_arguments, _voxel_query.query),
    "regions": (_voxel_regions.add_arguments, _voxel_regions.regions),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_actions(parser, _ACTIONS)
