"""Directed flag complexes and q-analysis. The names in `__all__` are public."""

from neurograph.topology._complex import FlagComplex, count_simplices, flag_complex
from neurograph.topology._digraph import Digraph, digraph
from neurograph.topology._nearness import is_near, q_digraph, q_grid
from neurograph.topology._q_digraph import MEASURES, QDigraph

__all__ = [
    "MEASURES",
    "Digraph",
    "FlagComplex",
    "QDigraph",
    "count_simplices",
    "digraph",
    "flag_complex",
    "is_near",
    "q_digraph",
    "q_grid",
]
