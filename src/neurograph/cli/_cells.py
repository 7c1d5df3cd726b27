"""List, show and extract cells; import, export, copy and validate their morphologies."""

import argparse

from neurograph.cli import _cells_change, _cells_report
from neurograph.cli._job import Job

# For each action: what adds its arguments, and what runs it. The latter's docstring is its help.
_ACTIONS = {
    "list": (_cells_report.add_file, _cells_report.list_namespaces),
    "show": (_cells_report.add_show, _cells_report.show),
    "validate": (_cells_report.add_file, _cells_report.validate),
    "import": (_cells_change.add_import, _cells_change.run_import),
    "export": (_cells_change.add_export, _cells_change.run_export),
    "copy": (_cells_change.add_copy, _cells_change.run_copy),
    "extract": (_cells_change.add_extract, _cells_change.run_extract),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for name, (add, work) in _ACTIONS.items():
        action = actions.add_parser(name, help=work.__doc__, description=work.__doc__, allow_abbrev=False)
        action.set_defaults(action=work)
        add(action)


def run(args: argparse.Namespace, job: Job) -> int | None:
    status: int | None = args.action(args, job)
    return status
