"""Directed flag complexes and q-analysis. The names in `__all__` are public."""

from neurograph.topology._complex import FlagComplex, count_simplices, flag_complex
from neurograph.topology._digraph import Digraph, digraph
from neurograph.topology._nearness import is_near, q_digraph, q_grid
from neurograph.topology._null_models import null_models
from neurograph.topology._plots import plot_grid, plot_histograms, plot_z_scores
from neurograph.topology._q_digraph import MEASURES, QDigraph
from neurograph.topology._z_scores import ZScores, z_scores

__all__ = [
    "MEASURES",
    "Digraph",
    "FlagComplex",
    "QDigraph",
    "ZScores",
    "count_simplices",
    "digraph",
    "flag_complex",
    "is_near",
    "null_models",
    "plot_grid",
    "plot_histograms",
    "plot_z_scores",
    "q_digraph",
    "q_grid",
    "z_scores",
]
